"""`rtoloop list`."""

from rtoloop.experiments.cli import terminal


def list_all() -> None:
    """List the experiments, plants and layers that have a name."""
    from rtoloop.experiments.spec.catalog import built_in, built_in_experiments, installed
    from rtoloop.experiments.spec.files import read_data
    from rtoloop.plants.modelling.linear_plant import LinearPlant

    experiments = [
        [name, read_data(path).get("description", "")]
        for name, path in built_in_experiments().items()
    ]
    terminal.print_table("Experiments", ["name", ""], experiments)
    for family in ("plant", "layer"):
        classes = built_in(family) | ({LinearPlant.name: LinearPlant} if family == "plant" else {})
        rows = [[name, _headline(cls)] for name, cls in classes.items()]
        rows += [[name, f"Installed: {point.value}"] for name, point in installed(family).items()]
        terminal.print_table(f"{family.title()}s", ["name", ""], rows)


def _headline(cls: type) -> str:
    return (cls.__doc__ or "").partition("\n")[0] + (
        " Stand-in." if getattr(cls, "stand_in", "") else ""
    )
