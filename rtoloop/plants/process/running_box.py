"""What a run needs from a black box once it is open."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Names, Vector


class EndRequested(SolveError):
    """The simulator ended the simulation, `elapsed` ticks into a step and with these outputs."""

    def __init__(self, text: str, elapsed: int, outputs: Mapping[str, float]) -> None:
        super().__init__(text)
        self.elapsed = elapsed
        self.outputs = outputs


class RunningBox(ABC):
    answers_at_once: ClassVar[bool] = True
    """Whether a step of zero seconds shows how its outputs jump with its inputs."""

    def __init__(self) -> None:
        self.events: list[tuple[str, str, str]] = []
        """Each with its source, kind and text, for the process to move to the event log."""

    @abstractmethod
    def step(self, values: Mapping[str, float], seconds: float) -> Mapping[str, float]:
        """Hold these inputs and conditions for a time, and return variables by name."""

    @abstractmethod
    def close(self) -> None:
        """Release whatever it holds."""

    def accepted(self, values: Vector) -> Vector:
        """The inputs and conditions as it will take them."""
        return values

    def held(self, values: Vector) -> Vector:
        """The inputs and conditions as it has them now, where others can change them too."""
        return values

    def unreadable(self) -> Names:
        """The variables for which its last step could only repeat an earlier value."""
        return ()

    def step_length(self, wanted: int) -> int:
        """The length in ticks, near the wanted one, that suits its next step."""
        return wanted

    def note(self, source: str, kind: str, text: str) -> None:
        self.events.append((source, kind, text))

    def warn(self, source: str, text: str) -> None:
        self.note(source, "warning", text)


class RunningObject(RunningBox):
    """A user's object with a method `step(values, seconds)`, and optionally `close()`."""

    def __init__(self, simulator: Any) -> None:
        super().__init__()
        self._simulator = simulator

    def step(self, values: Mapping[str, float], seconds: float) -> Mapping[str, float]:
        return self._simulator.step(values, seconds)

    def close(self) -> None:
        if hasattr(self._simulator, "close"):
            self._simulator.close()
