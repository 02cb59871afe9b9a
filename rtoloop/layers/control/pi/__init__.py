"""Decentralised PI control.

`layer` has the options, and `controller` takes the messages. The `diagram` says how `loops`,
signals and each `formula` feed each other, and `blocks` runs them.

`design` puts the loops together from the `selection` of variables, their `pairing` with inputs, and
their `tuning` by the `simc` rules, all on the linear model of `open_loop`.

Layers that stand on the loops get the model of `closed_loop`, and work through the `console`.
"""
