"""Advance a run turn by turn, with an outside party in the place of a layer.

The party has an `Outside` layer in the strategy, which is wired and scheduled like any other. When
that layer is due, the run pauses and hands out its inbox:

    run = SteppedRun(*prepare(experiment, only=name))
    while (inbox := run.next_turn()) is not None:
        run.send(Move(...))
    result = run.result()
"""

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.results.summary import Outcome
from rtoloop.experiments.run.running import Run
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer, Output
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.scheduler import HaltError


class Outside(Layer):
    """The place of an outside party. A subclass states its stage, and what it reads and writes."""

    def start(self, model: object) -> None:
        self.turn: Inbox | None = None
        """Its inbox, from when it is due until the run goes on."""

    def step(self, inbox: Inbox) -> None:
        if self.turn is not None:
            raise InputError(
                f"{type(self).__name__} holds the place of an outside party, and none is here: "
                "put a layer in its place"
            )
        self.turn = inbox


class SteppedRun:
    """A run of one strategy, which has one `Outside` layer.

    It changes no setting of the process, and leaves Ctrl-C alone: see `process_settings`.
    """

    def __init__(
        self, scenario: Scenario, strategies: dict[str, Strategy], with_user_files: bool = True
    ) -> None:
        [(self._name, strategy)] = strategies.items()
        [(self._label, self._outside)] = [
            (label, layer) for label, layer in strategy.layers.items() if isinstance(layer, Outside)
        ]
        self._run = Run(scenario, strategies, strict=False, with_user_files=with_user_files)
        self._simulation = self._run.begin(self._name)
        self._result: Result | None = None
        self.outcome: Outcome | None = None
        """How the strategy did, once the run has ended."""
        self.last_reading: Measurement | None = None
        """What the sensors showed at the end, if the run reached it or the plant stopped it."""

    @property
    def now(self) -> int:
        """The time of the latest event, in ticks."""
        return self._simulation.scheduler.now

    def next_turn(self) -> Inbox | None:
        """Run until the outside party is due, and return its inbox. None once the run has ended.

        A halt of the plant ends the run, as its `outcome` tells. A bug ends it too, and is raised.
        """
        if self.outcome is not None:
            return None
        outside = self._outside
        outside.turn = None
        try:
            if self._simulation.run(lambda: outside.turn is None):
                self._end(None)
        except HaltError as halt:
            self._end(halt)
        except (Exception, KeyboardInterrupt) as error:
            self._end(error)
            raise
        return outside.turn

    def send(self, output: Output) -> None:
        """The party's answer at this turn. Without one, its last messages hold."""
        self._simulation.scheduler.send(self._label, output)

    def end_by(self, time: int) -> None:
        """End at this time, in ticks, as if that were the duration. The run counts as done."""
        self._run.shorten(time)

    def totals(self) -> Vector:
        """The profit, the losses and the violations up to this turn, or to the end."""
        simulation = self._simulation
        return simulation.totals(self.now if self.outcome is None else simulation.plant_time)

    def result(self) -> Result:
        """The usual result. A run that has not ended is stopped, and counts as interrupted."""
        if self._result is None:
            self._stop()
            self._result = self._run.result()
        return self._result

    def close(self) -> None:
        """Release the plant, and the records too unless they have become a result."""
        if self._result is None:
            self._stop()
            self._run.discard()

    def _stop(self) -> None:
        if self.outcome is None:
            self._end(KeyboardInterrupt())

    def _end(self, error: BaseException | None) -> None:
        if error is None or isinstance(error, HaltError):
            self.last_reading = self._simulation.last_reading()
        self.outcome = self._run.end(self._name, self._simulation, error)
