"""`rtoloop list`."""

from rtoloop.experiments.cli import terminal


def list_all() -> None:
    """List the experiments, plants and layers that have a name."""
    from rtoloop.experiments.spec.catalog import built_in_experiments, installed, named
    from rtoloop.experiments.spec.files import read_data

    rows = []
    for name, path in built_in_experiments().items():
        rows.append([name, read_data(path).get("description", "")])
    terminal.print_table("Experiments", ["name", ""], rows)
    for family in ("plant", "layer"):
        rows = [[name, _headline(cls)] for name, cls in named(family).items()]
        rows += [[name, f"Installed: {point.value}"] for name, point in installed(family).items()]
        terminal.print_table(f"{family.title()}s", ["name", ""], rows)


def _headline(cls: type) -> str:
    from rtoloop.hierarchy.introspection import class_doc

    first_line = class_doc(cls).partition("\n")[0]
    return f"{first_line} Stand-in." if getattr(cls, "stand_in", "") else first_line
