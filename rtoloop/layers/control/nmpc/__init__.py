"""Nonlinear MPC by Radau collocation.

`layer` has the shared options, and `controller` runs them. `transcription` states the nonlinear
program. Three of its parts can be swapped: the `objective` (`economic`, `tracking`), the
`coordinates` (`pod`) and the `solver` (`sqp`, `ipopt`). `planner` steps in where a solve fails, and
turns to `rounding` if the model has kinks.
"""
