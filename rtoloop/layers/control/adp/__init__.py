"""Approximate dynamic programming (Tosukhowong 2006, section 5.3).

Offline, `learning` turns recorded steps into a `table` of the cost-to-go, with the distance of
`metric`, the `trends`, and the value iteration of `iteration`. Online, `layer` reads that table
through `cost_to_go`. Both solve the one-step problem of `decision`, on the model's `transition`.
The `objective` can be swapped: setpoints, or the economic loss.
"""
