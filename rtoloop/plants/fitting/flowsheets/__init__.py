"""Flowsheets of surrogate and rigorous blocks, joined by exact mass balances."""
