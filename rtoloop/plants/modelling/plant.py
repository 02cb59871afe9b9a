"""The base of every plant: plain options, and a method that declares the equations."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import Field

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options
from rtoloop.plants.modelling.declaration import Declaration


class Plant(Options):
    """Annotated attributes are options that may change the structure. `parameters` sets values."""

    name: ClassVar[str] = ""
    time_unit: ClassVar[str] = "s"
    """Of derivatives and of the profit: "s", "min", "h" or "d"."""
    sample_time: ClassVar[str | None] = None
    """The period of sensors, and the default of controllers. By default, from the dynamics."""
    stand_in: ClassVar[str] = ""
    """What was made up, if the source does not fully specify the plant. Reports repeat it."""
    estimator: ClassVar[str] = "extended-kalman-filter"
    """The layer that is added to a strategy which reads estimates and has no estimator."""
    tuning: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Default options, by layer name. "filter", "rto" and "mpc" apply to a whole family."""
    single_optimum: ClassVar[bool] = False
    """True where no optimum of another profit is known. `optimum_starts` is then 0 by default."""
    upsets: ClassVar[Mapping[str, Sequence[Any]]] = {}
    """Lists of disturbances, such as `rl.Step`s, that an experiment can start by name."""

    parameters: dict[str, float] = {}
    """Other nominal values for parameters, prices, disturbances, inputs or limits (such as
    "Xt:min")."""
    tolerance: float | None = Field(default=None, ge=1e-12, le=1e-2)
    """The integrator's error in a step, as a share of each scale. By default 1e-8, or 5e-5 above
    100 states."""
    optimum_starts: int | None = Field(default=None, ge=0, le=10_000)
    """How many further starts look for other local optima. By default two for each input and four
    more, but 28 at most. With 0, the optimum is the one found from the declared values."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """A missing `declare` is bad input, where Python would raise a `TypeError`."""
        if "declare" in cls.__abstractmethods__:
            raise InputError(f"{cls.__name__} needs a method declare(self, m) with its equations")
        return super().__new__(cls)

    @classmethod
    def _explain(cls, item: Mapping[str, Any]) -> list[tuple[str, str]]:
        """A number under an unknown key is most likely meant for a declared variable."""
        faults = super()._explain(item)
        if item["type"] != "extra_forbidden" or not isinstance(item["input"], int | float):
            return faults
        hint = "; the values of declared variables go under `parameters`"
        return [(path, text if "did you mean" in text else text + hint) for path, text in faults]

    @abstractmethod
    def declare(self, m: Declaration) -> None:
        """State the variables and equations."""
