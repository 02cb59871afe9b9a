"""Serve an experiment over OPC UA. Only `nodes` and `server` need asyncua."""
