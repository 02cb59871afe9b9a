"""What the two models of the column are given, and what they return."""

from typing import NamedTuple

from rtoloop.plants.modelling.declaration import Expression

TRAYS = 37
P_HEAD = 15.74


class Operation(NamedTuple):
    """The feed f with its fractions z and enthalpy h_f, the reflux R, and the reboiler's duty Q.

    A vapour flow v loses the pressure (v / c)² on each tray.
    """

    f: Expression
    z: Expression
    h_f: Expression
    S: Expression
    R: Expression
    Q: Expression
    c: Expression


class Products(NamedTuple):
    """The two products' flows and fractions, and the column's temperatures and pressure drop."""

    D: Expression
    B: Expression
    x_D: Expression
    x_B: Expression
    T_head: Expression
    T_bottom: Expression
    dP: Expression
