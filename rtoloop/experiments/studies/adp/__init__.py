"""Training the `adp` controller on saved runs."""
