"""Solve a smooth nonlinear program: by Newton's method from a neighbour's solution, or by IPOPT."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.kkt import TOLERANCE, Kkt, Program, Solution
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.singular import NEGLIGIBLE_SLOPE

_MOST_ITERATIONS = 300
_ITERATIONS_FOR_A_START = 40
"""A start need not be exact, and on a kink IPOPT would step to and fro without end."""
_IPOPT = {
    "option_file_name": "",  # Or it would obey an ipopt.opt in the working folder.
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": _MOST_ITERATIONS,
    "mu_strategy": "adaptive",
}
_WHEN_LARGE = {"mumps_pivtolmax": 1e-6, "mumps_permuting_scaling": 0}
"""Otherwise MUMPS fills the factors of a nearly singular matrix, and takes 100 times as long."""
IPOPT_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": _IPOPT,
}
TIE_BREAK = 1e-4
"""The curvature of the pull that picks one among equally good points."""
PINNING = 1e-3
"""The curvature of a slight pull on the mean square of all variables."""
_FIRST_PULL, _PULL_WEAKENS = 1.0, 4.0
"""That curvature in the first of a large program's short steps, and the factor between steps."""
_MOST_SHORT_STEPS, _MOST_FAILED_STEPS = 40, 6
_KEEP_RUNNING = (1.0, 0.1)
"""Curvatures of a pull that outweighs the profit, and then of one that begins to give way."""
_SAME_COST = 1e-6
"""IPOPT oversteps each limit by 1e-8, which may lower its cost by about this much."""

_INFEASIBLE = "Infeasible_Problem_Detected"
_STALLED = (
    "the search stalled before it reached an optimum; check the variables' scales and guesses, "
    "and give a range to any variable that leaves the region where the equations hold"
)
_IN_PLAIN_WORDS = {
    _INFEASIBLE: (
        "the search found no point that meets all equations and limits; "
        "relax the limits, or improve the guesses"
    ),
    "Maximum_Iterations_Exceeded": (
        f"the search had not settled after {_MOST_ITERATIONS} iterations; check the variables' "
        "scales and guesses, and smooth any jump in the equations"
    ),
    "Diverging_Iterates": "the variables grew without bound; give the inputs limits",
    "Invalid_Number_Detected": (
        "the search met a point where the equations are not finite; guard their roots, logarithms "
        "and divisions, as in sqrt(fmax(x, 0)), or give the variables ranges"
    ),
    "Not_Enough_Degrees_Of_Freedom": (
        "there are more equations than variables to meet them with; free an input"
    ),
    "Insufficient_Memory": "the problem does not fit in memory; make it smaller",
}


class SearchError(SolveError):
    """IPOPT found no optimum. `x` is where it stopped."""

    def __init__(self, message: str, x: Array | None = None, infeasible: bool = False) -> None:
        super().__init__(message)
        self.x = x if x is not None and np.isfinite(x).all() else None
        self.infeasible = infeasible


def ipopt_options(variables: int, most_iterations: int = _MOST_ITERATIONS) -> dict[str, Any]:
    own = _IPOPT | {"max_iter": most_iterations} | (_WHEN_LARGE if is_large(variables) else {})
    return IPOPT_OPTIONS | {"ipopt": own}


def run_ipopt(solver: ca.Function, **arguments: Any) -> dict[str, Array]:
    """The solver's results as vectors, if it succeeds."""
    answer = {key: value.full().ravel() for key, value in solver(**arguments).items()}
    statistics = solver.stats()
    status = statistics["return_status"]
    if status == "NonIpopt_Exception_Thrown":  # CasADi swallows Ctrl-C while IPOPT runs.
        raise KeyboardInterrupt
    if not (statistics["success"] and np.isfinite(answer["x"]).all()):
        raise SearchError(_IN_PLAIN_WORDS.get(status, _STALLED), answer["x"], status == _INFEASIBLE)
    return answer


class Nlp:
    """Solves a `Program` for any parameters p. Its solvers are built when first needed.

    To the cost it adds a pull,  sum of weights (x - target)^2 / 2,  whose weights are zero but for
    steps on the way.
    """

    def __init__(self, program: Program) -> None:
        count = program.x.numel()
        weights, target = ca.SX.sym("weights", count), ca.SX.sym("target", count)
        pull = ca.dot(weights, (program.x - target) ** 2) / 2
        self._program = replace(
            program, p=ca.vertcat(program.p, weights, target), cost=program.cost + pull
        )
        self._is_large = is_large(count)
        self._no_pull = np.zeros(2 * count)
        self._is_free = np.isin(np.arange(count), program.free)

    @cached_property
    def _kkt(self) -> Kkt:
        return Kkt(self._program)

    @cached_property
    def _ipopt(self) -> ca.Function:
        return self._new_ipopt(_MOST_ITERATIONS)

    @cached_property
    def _hasty_ipopt(self) -> ca.Function:
        return self._new_ipopt(_ITERATIONS_FOR_A_START)

    def _new_ipopt(self, most_iterations: int) -> ca.Function:
        program = self._program
        constraints = ca.vertcat(program.equalities, program.inequalities)
        problem = {"x": program.x, "p": program.p, "f": program.cost, "g": constraints}
        return ca.nlpsol("nlp", "ipopt", problem, ipopt_options(program.x.numel(), most_iterations))

    def solve(self, p: Array, guess: Array, near: Solution | None = None) -> Solution:
        """Start from `near` if given, and from `guess` otherwise or if that fails.

        Of equally good points, it returns the one nearest to that start.
        """
        preferred = guess if near is None else near.x
        found = None
        if near is not None:
            search = self.by_short_steps if self._is_large else self.search
            with suppress(SolveError):
                found = self.refine(p, near) or search(p, near.x)
        found = found or self.search(p, guess)
        if near is not None and found.regular and self.is_shutdown(p, near):
            with suppress(SolveError):  # Newton's method may have stopped at a saddle.
                found = min(found, self.search(p, guess), key=lambda each: each.cost)
        if self.is_shutdown(p, found):
            with suppress(SolveError):
                running = self._best_running(p, guess)
                if running.cost < found.cost - _SAME_COST:
                    found = running
        return self.nearest(p, found, preferred)

    def refine(self, p: Array, near: Solution) -> Solution | None:
        """By Newton's method alone."""
        p = np.r_[p, self._no_pull]
        found = self._kkt.solve(p, near)
        if found is None and near.regular:
            return None
        if found is not None and found.regular:
            return found
        return self._kkt.solve(p, near, singular=True) or found

    def search(self, p: Array, start: Array, hasty: bool = False) -> Solution:
        """By IPOPT, and then by Newton's method to full accuracy if that works."""
        ipopt = self._hasty_ipopt if hasty or self._is_large else self._ipopt
        try:
            rough = self._interior_point(np.r_[p, self._no_pull], start, ipopt)
        except SearchError:
            if hasty or not self._is_large:
                raise
            return self.by_short_steps(p, start)
        return self.refine(p, rough) or rough

    def by_short_steps(self, p: Array, start: Array) -> Solution:
        """The proximal point method: each step has a pull on every variable towards its start.

        A steep front, as in a very long column, may stand anywhere for all that rounding can tell.
        Without the pull, IPOPT pushes it to and fro without end. The pull weakens after each step
        that succeeds, and grows after one that fails.
        """
        x, curvature, failures = start, _FIRST_PULL, 0
        for _ in range(_MOST_SHORT_STEPS):
            with_pull = np.r_[p, np.full(len(x), curvature / len(x)), x]
            try:
                found = self._interior_point(with_pull, x, self._hasty_ipopt)
            except SearchError as error:
                failures += 1
                if error.infeasible or failures == _MOST_FAILED_STEPS:
                    raise
                curvature *= 10
                continue
            pull = curvature * np.mean((found.x - x) ** 2) / 2
            if curvature <= PINNING and pull < _SAME_COST / 2:
                found = self._kkt.solve(with_pull, found) or found
                return self.refine(p, found) or found
            x, curvature = found.x, curvature / _PULL_WEAKENS
        raise SearchError(_STALLED, x)

    def pulled(self, p: Array, near: Solution, weights: Array, target: Array) -> Solution:
        """The solution with this pull on it, or else where a short search for it stops."""
        with_pull = np.r_[p, weights, target]
        if found := self._kkt.solve(with_pull, near):
            return found
        try:
            return self._interior_point(with_pull, near.x, self._hasty_ipopt)
        except SearchError as error:
            if error.x is None:
                raise
            return replace(near, x=error.x, cost=np.nan, active=np.zeros_like(near.active))

    def nearest(self, p: Array, found: Solution, preferred: Array) -> Solution:
        """Of the solutions that are as good as `found`, that nearest to the x `preferred`."""
        if not found.regular:
            with suppress(SolveError):
                drawn = self._drawn_towards(p, found, preferred)
                unbiased = self._kkt.solve(np.r_[p, self._no_pull], drawn, singular=True)
                if unbiased and unbiased.cost < found.cost + _SAME_COST * (1 + abs(found.cost)):
                    return unbiased
        return found

    def equality_slopes(self, p: Array, x: Array) -> Array:
        """The Jacobian of the equalities."""
        return self._kkt.equality_slopes(np.r_[p, self._no_pull], x)

    def is_shutdown(self, p: Array, solution: Solution) -> bool:
        """Whether the free variables fail to determine the others there."""
        if solution.regular:
            return False
        slopes = self.equality_slopes(p, solution.x)[:, ~self._is_free]
        if not slopes.size:
            return False
        if is_large(len(slopes)):  # Its rank says little: a steep front lowers it too.
            return bool((abs(slopes).max(axis=0) < NEGLIGIBLE_SLOPE).any())
        return bool(np.linalg.matrix_rank(slopes, tol=NEGLIGIBLE_SLOPE) < slopes.shape[1])

    def _drawn_towards(self, p: Array, found: Solution, preferred: Array) -> Solution:
        """The solution with a slight pull on the free variables, or at a shutdown on all.

        A shutdown has many multipliers. IPOPT finds the middle ones, which hold every flow at zero.
        """
        is_shutdown = self.is_shutdown(p, found)
        with_pull = np.r_[p, TIE_BREAK * (self._is_free | is_shutdown), preferred]
        if not is_shutdown and (drawn := self._kkt.solve(with_pull, found, singular=True)):
            return drawn
        if not is_shutdown and self._is_large:
            return found
        rough = self._interior_point(with_pull, preferred)
        return self._kkt.solve(with_pull, rough, singular=True) or rough

    def _best_running(self, p: Array, guess: Array) -> Solution:
        """Search from the best way to keep running at about the guess.

        A shutdown is a local optimum whenever the tanks hold a mix that it does not pay to make.
        """
        x = guess
        for weight in _KEEP_RUNNING:
            x = self._interior_point(np.r_[p, weight * self._is_free, guess], x).x
        return self.search(p, x)

    def _interior_point(self, p: Array, start: Array, ipopt: ca.Function | None = None) -> Solution:
        program = self._program
        equalities, inequalities = program.equalities.numel(), program.inequalities.numel()
        low, high = program.domain
        floors = np.r_[np.zeros(equalities), np.full(inequalities, -np.inf)]
        ipopt = self._ipopt if ipopt is None else ipopt
        answer = run_ipopt(ipopt, x0=start, p=p, lbx=low, ubx=high, lbg=floors, ubg=0)
        of_equalities, multipliers = np.split(answer["lam_g"], [equalities])
        slack = -answer["g"][equalities:]
        active = (multipliers > slack) & (multipliers > TOLERANCE)
        cost = float(answer["f"][0])
        return Solution(answer["x"], cost, of_equalities, multipliers * active, active)
