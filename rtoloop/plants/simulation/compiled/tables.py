"""The tables that describe one model to rosenbrock.c: its tape, and its plan of elimination."""

from contextlib import suppress
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.singular import sparse_factors
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.simulation.compiled import elimination, tape
from rtoloop.plants.simulation.compiled.cache import cached, digest
from rtoloop.plants.simulation.compiled.library import UnavailableError


def tables_of(model: Model) -> dict[str, Array]:
    """They depend on the form of the equations alone, and are cached by it."""
    equations, unknowns = _algebraic_pivots(model)
    rows = np.arange(len(model.internals))
    rows[unknowns] = equations  # So that each pivot lies on the diagonal.
    f = ca.densify(ca.vertcat(model.residual[rows.tolist()], model.profit, model.excess))

    form = ca.Function("form", model.arguments, [f]).serialize()
    sources = [Path(file).read_bytes() for file in (__file__, tape.__file__, elimination.__file__)]
    key = "model-" + digest(form, unknowns.tobytes(), ca.__version__, *sources)
    try:
        with (
            cached(key, ".npz", lambda target: _write(target, model, f, unknowns)) as file,
            np.load(file) as tables,
        ):
            return dict(tables)
    except OSError as error:
        raise UnavailableError(
            f"the compiled integrator's tables cannot be written ({error})"
        ) from None


def _write(file: Path, model: Model, f: ca.SX, first_pivots: Array) -> None:
    jacobian = ca.jacobian(f, model.w)
    try:
        recorded = tape.record(ca.Function("tape", [ca.vertcat(*model.arguments)], [f, jacobian]))
    except tape.UnknownOperationError as error:
        raise UnavailableError(
            f"the compiled integrator lacks CasADi's {error}, which {model.name} uses"
        ) from None
    pattern = list(zip(*jacobian.sparsity().get_triplet(), strict=True))
    planned = elimination.plan(f.numel(), pattern, first_pivots.tolist())
    np.savez(file, **recorded._asdict(), **planned._asdict())


def _algebraic_pivots(model: Model) -> tuple[Array, Array]:
    """Algebraic equations, and the variables that they determine, as positions in w.

    They come in an order of elimination that is stable at the declared values.
    """
    if not model.algebraics:
        return np.zeros(0, int), np.zeros(0, int)
    states, point = len(model.states), model.guess
    with suppress(SolveError):
        point = consistent(point)
    jacobian = ca.jacobian(model.residual[states:], model.w[states:])
    (slopes,) = Kernel.of(model.arguments, matrices=[jacobian])(point.w, point.u, point.theta)
    scaled = slopes * model.scale.take(model.algebraics)
    sizes = abs(scaled).max(axis=1).toarray().reshape(-1, 1)
    factors = sparse_factors(csc_array(scaled / np.where(sizes > 0, sizes, 1)))
    if factors is None:
        raise UnavailableError(
            f"the algebraic equations of {model.name} are singular at its declared values"
        )
    return states + np.argsort(factors.perm_r), states + np.argsort(factors.perm_c)
