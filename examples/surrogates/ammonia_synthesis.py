"""Do surrogates of a loop's two sections lead to its optimum? (Straus 2018, section 14.3)

Each section of the stand-in `ammonia-synthesis` is sampled until its PLS weights settle, and fitted
by networks. The loop is optimised with them, and those inputs are then tried on the rigorous plant.
An argument sets the seed of the samples.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import rtoloop as rl
from rtoloop.surrogates import Flowsheet, Network, SurrogateBlock, sample, sample_until_settled

PLANT = rl.plants.AmmoniaSynthesis()


class Joined(rl.plants.AmmoniaSynthesis):
    """The compressors, the purge and the prices as they are, and a block for each section."""

    blocks: Any

    def section(self, m, label, drivers):
        return Flowsheet(m).block(label, self.blocks[label], **drivers)


def fitted(label, section, seed):
    block, bounds, results = section
    found = sample_until_settled(block, bounds, results, seed=seed)
    surrogate = SurrogateBlock(found.samples, list(bounds), results, Network)

    unseen = sample(block, bounds, points=500, seed=seed + 1)
    print(f"{label}: {len(found.samples)} runs. Largest errors, in % of each result's range:")
    for name, model in surrogate.models.items():
        errors = model(unseen[list(bounds)]) - unseen[name]
        print(f"  {name:12}{100 * abs(errors).max() / np.ptp(unseen[name]):6.2f}")
    return surrogate


def optima(loop):
    """The rigorous optimum, the loop's, and what the rigorous plant does at the latter's inputs."""
    best, predicted = rl.optimize(PLANT), rl.optimize(loop)
    achieved = rl.steady(PLANT, **{name: predicted[name] for name in best.model.inputs})
    return best, predicted, achieved


def main(seed):
    blocks = {label: fitted(label, section, seed) for label, section in PLANT.sections().items()}
    best, predicted, achieved = optima(Joined(blocks=blocks))

    names = [*best.model.inputs, "inlet_p", "product"]
    points = {"rigorous": best, "surrogates": predicted, "tried on the plant": achieved}
    columns = {label: [*(at[name] for name in names), at.profit] for label, at in points.items()}
    print(pd.DataFrame(columns, [*names, "profit"]).to_string(float_format="{:.6g}".format))
    print("Active, rigorous:  ", ", ".join(best.active))
    print("Active, surrogates:", ", ".join(predicted.active))
    print("Passed on the plant:", ", ".join(achieved.violations) or "no limit")
    print(f"Error of the speed: {predicted['speed'] / best['speed'] - 1:.2%} (published 0.59 %)")
    print(f"Error of the profit: {predicted.profit / best.profit - 1:.3%} (published 0.14 %)")
    print(f"Loss on the plant: {1 - achieved.profit / best.profit:.4%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
