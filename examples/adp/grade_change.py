"""ADP beside the seven NMPCs that it learns from (Tosukhowong 2006, sections 5.3.5 and 5.3.6).

    python examples/adp/grade_change.py deterministic
    python examples/adp/grade_change.py stochastic

The runs to learn from are kept under results/, and used again if they are there.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rtoloop as rl

GRADES = {2: (0.85, 115.0), 3: (0.905, 85.0), 4: (0.82, 125.0)}
"""x2B and B. Every run starts at grade 1."""
WEIGHTS = [
    (10000, 6000, 20),
    (10000, 96000, 20),
    (1250, 6000, 20),
    (10000, 6000, 160),
    (80000, 6000, 20),
    (10000, 750, 20),
    (10000, 3000, 160),
]
"""On B, on x2B and on the moves (table 22). The first are those of the score, eq. 56."""
INPUTS = {"F0": 100, "MRsp": 110, "MDsp": 173, "MBsp": 181, "L": 290, "B": 100}
HOURLY_WALK = 0.0005 * 50**0.5
"""Eqs. 101 and 102 take 50 steps of 0.0005 in an hour. We take them as one."""
TRAINING_SEEDS, TEST_SEEDS = range(100, 104), range(12)


def cost(on_B, on_x2B, on_moves):
    """Eq. 55, in the variables' own units."""
    penalties = {"x2B": on_x2B / 0.886**2, "B": on_B / 100**2}
    return {"penalties": penalties, "move_penalty": on_moves / 100**2}


def nmpcs():
    options = {"every": "4 h", "blocks": [1, 4], "reduction": "residualisation", "modes": 7}
    return {
        f"nmpc-{number}": rl.TrackingNMPC(**options, **cost(*weights))
        for number, weights in enumerate(WEIGHTS, start=1)
    }


def change_grade(controllers, grade, seed=None):
    """With a seed, k1 and the feed's impurity are random walks."""
    x2B, B = GRADES[grade]
    schedule = rl.SetpointSchedule(points=[{"set": {"x2B": x2B, "B": B}}])
    disturbances = [rl.Step("0 h", x2Bsp=x2B, Bsp=B)]
    if seed is not None:
        walk = {"k1": HOURLY_WALK, "x30": HOURLY_WALK}
        disturbances.append(rl.RandomWalk(walk=walk, every="1 h"))
    return rl.compare(
        rl.plants.ReactorColumn(),
        {name: {"grades": schedule, "control": layer} for name, layer in controllers.items()},
        duration="60 h",
        start="declared",
        disturbances=disturbances,
        seed=seed or 0,
    )


def kept(name, *case):
    folder = Path("results", f"adp-{name}")
    if not folder.exists():
        change_grade(nmpcs(), *case).save(folder, report=False)
    return folder


def scores(result, grade):
    """For each controller: eq. 56, the errors at the end, and the time that a step takes."""
    x2B, B = GRADES[grade]
    weights = cost(*WEIGHTS[0])
    timing = json.loads((result.folder / "timing.json").read_text())
    for name, series in result.series.groupby("strategy"):
        steps = series[series.time % 4 == 0]
        moves = np.diff([list(INPUTS.values()), *steps[list(INPUTS)][:-1].to_numpy()], axis=0)
        score = weights["penalties"]["x2B"] * ((steps.x2B[1:] - x2B) ** 2).sum()
        score += weights["penalties"]["B"] * ((steps.B[:-1] - B) ** 2).sum()
        score += weights["move_penalty"] * (moves**2).sum()
        control = timing[name]["control"]
        yield {
            "controller": name,
            "score": score,
            "x2B error": steps.x2B.iloc[-1] - x2B,
            "B error": steps.B.iloc[-1] - B,
            "ms a step": 1000 * control["seconds"] / control["steps"],
        }


def deterministic():
    runs = [kept(f"grade-{grade}", grade) for grade in GRADES]
    training = rl.train(runs, discount=1, **cost(*WEIGHTS[0]))
    print(training)
    for grade in GRADES:
        result = change_grade(nmpcs() | {"adp": rl.ADP(table=training)}, grade)
        print(f"\nGrade 1 to {grade}")
        print(pd.DataFrame(scores(result, grade)).to_string(index=False))


def stochastic():
    runs = [kept(f"seed-{seed}", 2, seed) for seed in TRAINING_SEEDS]
    walk = dict.fromkeys(["k1", "x30"], HOURLY_WALK * 4**0.5)  # Over a period of 4 h.
    training = rl.train(runs, discount=0.9, walk=walk, **cost(*WEIGHTS[0]))
    print(training)
    rows = []
    for seed in TEST_SEEDS:
        result = change_grade(nmpcs() | {"adp": rl.ADP(table=training)}, 2, seed)
        rows += [row | {"seed": seed} for row in scores(result, 2)]
    table = pd.DataFrame(rows)
    print(table.pivot(index="seed", columns="controller", values="score").round(2).to_string())
    print(table.groupby("controller")[["score", "ms a step"]].agg(["mean", "std"]).to_string())


if __name__ == "__main__":
    studies = {"deterministic": deterministic, "stochastic": stochastic}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]]()
