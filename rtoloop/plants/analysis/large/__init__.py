"""Sparse methods that stand in for dense ones, whose time grows with the cube of the states."""

MOST_DENSE = 400
"""States. About here, the dense eigenvalues, gramians and exponentials become the slower ones."""


def is_large(states: int) -> bool:
    return states > MOST_DENSE
