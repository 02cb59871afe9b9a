import casadi as ca
import numpy as np
import pytest

from rtoloop.plants.analysis.kkt import Program
from rtoloop.plants.analysis.lifted_roots import LiftedRoots
from rtoloop.plants.analysis.nlp import SearchError


def test_a_failed_search_says_where_it_stopped_in_the_programs_own_variables():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    program = Program(
        x=x,
        p=p,
        cost=x[1] ** 2,
        equalities=ca.sqrt(x[0]) + x[1] ** 2 + p,  # It has no solution for p > 0.
        inequalities=ca.SX(0, 1),
        domain=(np.full(2, -np.inf), np.full(2, np.inf)),
        free=np.array([1]),
    )
    with pytest.raises(SearchError) as failure:
        LiftedRoots(program, np.ones(2), np.ones(1)).solve(np.ones(1), np.ones(2))
    assert failure.value.x.shape == (2,)
