"""A design as text, as tables, as layers to paste into a strategy, and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np
import tomli_w
from scipy.linalg import qr

from rtoloop.experiments.studies.soc.design import Design
from rtoloop.experiments.studies.soc.flat_inputs import with_held_inputs
from rtoloop.experiments.studies.soc.nonlinear import Case
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.soc.selection import Candidate

Table = tuple[list[str], list[list[object]]]
"""A header and rows."""
_CRITERIA = {
    "worst": "worst-case loss",
    "average": "average loss",
    "singular-value": "the minimum singular value rule",
}
_CANDIDATE_HEADER = ["measurements", "worst loss", "average loss"]
_ROUNDING = 1e-13
"""An entry of H Wn below this share of its row's greatest is printed as zero."""


def title(design: Design) -> str:
    local = design.local
    if not design.free_inputs:
        return f"{local.name}: no input is free, so there is nothing to select"
    chosen = f"{design.size} of {len(local.problem.measurements)} measurements"
    unit = f", in {local.unit}" if local.unit else ""
    return f"{local.name}: {chosen}, by {_CRITERIA[design.criterion]}{unit}"


def remarks(design: Design) -> list[str]:
    local = design.local
    free = f"Free inputs: {design.free_inputs}."
    if local.active is None:
        lines = [free]
    else:
        lines = [f"Active limits, to be held: {', '.join(local.active) or 'none'}. {free}"]
    if 0 < design.size == design.free_inputs < len(local.problem.measurements):
        lines.append("Each set is held as it is. A larger --size combines more, and can lose less.")
    for name in local.flat_inputs:
        lines.append(f"The profit is flat in {name}, so {name} is held and needs no measurement.")
    if errors := local.cross_validation:
        worst = max(errors, key=errors.__getitem__)
        lines.append(
            "From fitted models; the largest cross-validation error is "
            f"{errors[worst]:.1g} of {worst}'s spread."
        )
    return lines


def caveats(design: Design) -> list[str]:
    lines = []
    if not design.ranking.proven:
        lines.append(
            "UNPROVEN: the time limit ended the search, so better sets may exist. "
            "Raise --time-limit."
        )
    if design.local.stand_in:
        lines.append(f"Stand-in plant: {design.local.stand_in}.")
    return lines


def ranking_table(design: Design) -> Table:
    header = ["rank", *_CANDIDATE_HEADER]
    rows = [[rank, *_cells(found)] for rank, found in enumerate(design.ranking.candidates, 1)]
    if design.checks:
        header += ["nonlinear loss", "at", "limits broken"]
        for row, cases in zip(rows, design.checks, strict=True):
            row += _worst_case_cells(cases)
    return header, rows


def size_table(design: Design) -> Table:
    rows = [
        [size, *_cells(ranking.candidates[0]), "" if ranking.proven else "unproven"]
        for size, ranking in design.by_size.items()
    ]
    return ["size", *_CANDIDATE_HEADER, ""], rows


def snippets(design: Design) -> dict[str, str]:
    """The best candidate as layers of a strategy, each under its caption."""
    best = design.ranking.candidates[0]
    Wn = design.local.problem.subset(best.measurements).Wn
    flat = design.local.flat_inputs
    for_mpc = _as_options(best.measurements, _rounded(best.H, Wn), flat)
    for_loops = _as_options(best.measurements, _rounded(_pairable(best.H, Wn), Wn), flat)
    return {
        "The best set under an MPC": f'control = {{ use = "zone-mpc", {for_mpc} }}',
        "The same under PI loops": (
            f'design = {{ use = "soc-design", {for_loops} }}\n'
            'control = { use = "pi", soc = true }'
        ),
    }


def document(design: Design) -> dict[str, Any]:
    local, ranking = design.local, design.ranking
    candidates = [_entry(candidate) for candidate in ranking.candidates]
    for entry, cases in zip(candidates, design.checks, strict=False):
        entry["nonlinear"] = [asdict(case) for case in cases]
    return {
        "status": "done" if ranking.proven else "unproven",
        "proven": ranking.proven,
        "size": design.size,
        "criterion": design.criterion,
        "method": design.method,
        "free_inputs": design.free_inputs,
        "active": local.active,
        "flat_inputs": local.flat_inputs,
        "unit": local.unit,
        "stand_in": local.stand_in,
        "cross_validation": local.cross_validation,
        "candidates": candidates,
        "by_size": [
            {"size": size, "proven": found.proven, **_entry(found.candidates[0])}
            for size, found in design.by_size.items()
        ],
    }


def _pairable(H: Array, Wn: Array) -> Array:
    """The same combinations, each led by a measurement that is in no other, to pair a loop with."""
    *_, weightiest_first = qr(H * Wn, pivoting=True)
    leading = np.sort(weightiest_first[: len(H)])
    return np.linalg.solve(H[:, leading], H)


def _rounded(H: Array, Wn: Array) -> Array:
    weights = abs(H) * Wn
    return np.where(weights > _ROUNDING * weights.max(axis=1, keepdims=True), H, 0.0)


def _as_options(measurements: Names, H: Array, flat_inputs: Names) -> str:
    measurements, H = with_held_inputs(measurements, H, flat_inputs)
    names = [tomli_w.dumps({"name": name}).removeprefix("name = ").strip() for name in measurements]
    rows = [[float(f"{entry:.9g}") for entry in row] for row in H]
    return f"measurements = [{', '.join(names)}], H = {rows}"


def _entry(candidate: Candidate) -> dict[str, Any]:
    losses = {f"{name}_loss": value for name, value in asdict(candidate.loss).items()}
    return {"measurements": candidate.measurements, **losses, "H": candidate.H.tolist()}


def _cells(candidate: Candidate) -> list[object]:
    return [", ".join(candidate.measurements), candidate.loss.worst, candidate.loss.average]


def _worst_case_cells(cases: list[Case]) -> list[object]:
    """A case that has no steady state is the worst of all."""
    if not cases:
        return [0.0, "", "none"]
    worst = max(cases, key=lambda case: np.inf if case.loss is None else case.loss)
    where = f"{worst.disturbance} = {worst.value:g}"
    if worst.failure:
        where += f": {worst.failure}"
    broken = dict.fromkeys(limit for case in cases for limit in case.violations)
    return [worst.loss, where, ", ".join(broken) or "none"]
