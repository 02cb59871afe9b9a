"""`rtoloop list`."""

from rtoloop.experiments.cli import terminal


def list_all() -> None:
    """List the experiments, plants and layers that have a name."""
    from rtoloop.experiments.commands.listing import catalog

    terminal.show(catalog().blocks())
