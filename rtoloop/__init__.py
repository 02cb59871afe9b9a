"""Co-simulation of the process-control hierarchy: plant, MPC with self-optimizing targets, and RTO.

The public names are those in `__init__.pyi`, and in `plants`, `soc`, `surrogates` and `gym`.
They load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
