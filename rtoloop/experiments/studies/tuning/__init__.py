"""Tune each strategy with the same budget on training cases, and score it on others."""

import warnings

with warnings.catch_warnings():
    # In a notebook without widgets, Optuna's progress bar warns on import. It is never shown here.
    warnings.filterwarnings("ignore", "IProgress not found")
    import optuna  # noqa: F401
