"""An experiment: plain data that says what to run."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import Field, InstanceOf, NonNegativeFloat, ValidationError, field_validator

from rtoloop.experiments.spec.python_objects import as_written
from rtoloop.experiments.spec.sweep_options import SweepOptions
from rtoloop.experiments.spec.tables import with_objects
from rtoloop.experiments.spec.tune_options import TuneOptions
from rtoloop.hierarchy.channels import ChannelFault
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import Options, Period
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.actuators import Actuator
from rtoloop.plants.process.black_box import BlackBox, Stepper
from rtoloop.plants.process.disturbances import Disturbance
from rtoloop.plants.process.sensors import Sensor

NamedStart = Literal["optimum", "model-optimum", "declared", "declared-states"]
Start = NamedStart | dict[str, float | list[float]]
_Share = Annotated[float, Field(ge=0, lt=1, strict=True)]
_Function = TypeVar("_Function", bound=Callable[..., Any])
ModelError = _Share | dict[str, _Share]


class Experiment(Options):
    """A plant, what happens to it, and the strategies to compare on it.

    It takes the keys of an experiment file. Where that has a table, give the same as a dictionary,
    or an object. A strategy may be a list of layers.
    """

    description: str = ""
    """Free text for the report."""
    duration: Period
    """How long each strategy runs."""
    seed: int = Field(default=0, ge=0)
    """Seeds all that is random."""
    noise: NonNegativeFloat = 0.0
    """True turns on the sensors' declared noise; a number multiplies it."""
    start: Start = "optimum"
    """At steady state: the plant's or the model's optimum, or the declared inputs. Or else at the
    declared states, or at a table of inputs and states."""
    measure_every: Period | None = None
    """Sensors are read this often, and whenever a layer is due. By default, every sample."""
    log_every: Period | None = None
    """By default, `measure_every`, but no more than 20,000 rows a strategy."""
    off_spec_prices: dict[str, NonNegativeFloat] = {}
    """Per unit of violation and of time, by limit, in place of the limit's multiplier."""
    profit_map: bool = False
    """For a plant with two inputs: the report shows each path over the contours of the profit."""

    plant: InstanceOf[Plant] | InstanceOf[BlackBox]
    """The true plant."""
    model: InstanceOf[Plant] | None = None
    """What the layers take the plant to be. By default, they are right."""
    model_error: ModelError | None = None
    """The model's parameters are drawn within this share of their values, such as 0.05, or within
    a share for each name. `error` under `[model]` means the same."""
    disturbances: list[InstanceOf[Disturbance]] = []
    """Changes of disturbances, parameters, prices and limits."""
    sensors: dict[str, Sensor] = {}
    """Imperfect sensors, by variable."""
    actuators: dict[str, Actuator] = {}
    """Imperfect actuators, by input."""
    channels: list[ChannelFault] = []
    """Delays and losses of messages."""
    strategies: dict[str, dict[str, InstanceOf[Layer]]] = Field(min_length=1)
    """For each strategy, its layers by label."""
    sweep: SweepOptions | None = None
    """Defaults for `rtoloop sweep`."""
    tune: TuneOptions | None = None
    """Defaults for `rtoloop tune`."""

    def __init__(self, /, **options: Any) -> None:
        super().__init__(**with_objects(options))

    def __repr__(self) -> str:
        """Only what was given, as the tables of a file."""
        lines = [f"    {key}={value!r}," for key, value in as_written(self).items()]
        return "\n".join(["Experiment(", *lines, ")"])

    __str__ = __repr__

    @field_validator("start", mode="wrap")
    @classmethod
    def _explain_start(cls, start: Any, validate: Callable[[Any], Start]) -> Start:
        """One message, where pydantic would give one for each form that `start` may take."""
        if isinstance(start, str):
            require_known("start", [start], get_args(NamedStart))
        try:
            return validate(start)
        except ValidationError:
            raise InputError(
                f'give a name such as "optimum", or a table of finite numbers, not {start!r:.60}'
            ) from None

    @field_validator("model_error", mode="wrap")
    @classmethod
    def _explain_model_error(cls, error: Any, validate: Callable[[Any], ModelError]) -> ModelError:
        try:
            return validate(error)
        except ValidationError:
            raise InputError(
                "give the model's error as a share from 0 to below 1, such as 0.05, or as a table "
                f"of such shares by parameter, not {error!r:.60}"
            ) from None

    @field_validator("plant", mode="before")
    @classmethod
    def _wrap_simulator(cls, plant: Any) -> Any:
        if isinstance(plant, type):
            raise InputError(f"pass an instance: {plant.__name__}()")
        if isinstance(plant, Plant | BlackBox):
            return plant
        if not callable(getattr(plant, "step", None)):
            raise InputError(
                "a plant is an rl.Plant, an rl.Fmu, or an object with a method "
                "step(values, seconds)"
            )
        return Stepper(simulator=plant)

    @property
    def layers_model(self) -> Plant:
        """The `model`, or else the plant itself."""
        if self.model is not None:
            return self.model
        if isinstance(self.plant, BlackBox):
            raise InputError(
                "a black-box plant needs a declared plant as its `model`, for the layers to "
                "work with"
            )
        return self.plant


def showing_experiment_keys(function: _Function) -> _Function:
    """Let the signature of a function with `**options` name them: they are an experiment's keys."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keys = []
    for name, key in inspect.signature(Experiment).parameters.items():
        if name not in signature.parameters:
            keys.append(key.replace(default=...) if key.default is key.empty else key)
    function.__signature__ = signature.replace(parameters=own + keys)  # type: ignore[attr-defined]
    return function
