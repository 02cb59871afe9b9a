"""The interface of a form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.probing import Probing
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.modified_model import ModifiedModel

THESIS_FILTER = 0.3
"""K of the thesis's table 3.5."""


@dataclass(frozen=True)
class FormSettings:
    """The layer's options that concern its form, with their defaults worked out."""

    conditioning: float
    forgetting: float
    directions: int
    lagrangian: bool
    max_step: float
    uncertain: Names
    fitted: Names
    """The conditions that are fitted to each sample."""
    unsettled: float
    """The share of a move's response that is still to come when it is sampled."""


class Form(ABC):
    """Estimates the slopes of the mismatch, and chooses where to sample the plant for that.

    `preview` gives the position that a request would lead to.
    """

    default_filter: ClassVar[float] = THESIS_FILTER
    waits_for_steady_state: ClassVar[bool] = True
    takes_differences: ClassVar[bool] = True
    """It differences the plant's own values, so it would read a disturbance as slope."""
    needs_uncertain: ClassVar[bool] = False

    def __init__(
        self,
        modified: ModifiedModel,
        probing: Probing,
        settings: FormSettings,
        preview: Callable[[Request], Array],
    ) -> None:
        self.comparison = modified.comparison
        self.modified = modified
        self.probing = probing
        self.settings = settings
        self.preview = preview

    @abstractmethod
    def steps(self, sample: Sample) -> Steps[None]:
        """Begin afresh at `sample`, and never end."""


class NoGradients(Form):
    """Only the offsets are adapted."""

    default_filter = 1.0
    takes_differences = False

    def steps(self, sample: Sample) -> Steps[None]:
        while True:
            sample = yield Request(sample)
