"""Approximate dynamic programming (Tosukhowong 2006, section 5.3).

Offline, `learning` turns recorded steps into a `table` of the cost-to-go, with the distance of
`metric`, the `trends`, and the value iteration of `iteration`. Online, `layer` reads that table
through `cost_to_go`. Both solve the one-step problem of `decision`, on the model's `transition`.
The `objective` can be swapped: setpoints, or the economic loss.

It differs from the thesis in these ways.

- The search runs on a quadratic through steps of the full model, since those steps serve every
  sweep. The thesis integrates a reduced model in the search.
- Each random walk is integrated one deviation up and down, and that is scaled to the draws.
- The root of J is regressed on the features and their squares, since J grows on both sides of a
  goal.
- J is interpolated around a trend, since a mean of neighbours is flat beyond the data.
- Beside the neighbours' actions it tries no move, a linear fit to the recorded moves, and the
  optimal inputs or the neighbours' moves. New disturbances need inputs that no run had.
- Without walks, J stays at or below what the run spent. Otherwise the end of an unfinished run
  would cost for ever.
"""
