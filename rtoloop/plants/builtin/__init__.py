"""The plants that ship with rtoloop. Each `Plant` here that has a `name` is found by it."""
