"""Runs in which an outside party takes the place of layers."""
