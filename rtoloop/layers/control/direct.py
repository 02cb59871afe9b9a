"""No feedback at all."""

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Message, Move, Setpoints
from rtoloop.hierarchy.named import shared
from rtoloop.plants.modelling.model import Model


class Direct(Layer):
    """Applies the RTO's inputs as they are: at once, unless `every` is set."""

    name = "direct"
    reads = (Setpoints,)
    writes = (Move,)

    def start(self, model: Model) -> None:
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)

    def receive(self, message: Message) -> bool:
        at_once = self.trigger == "periodic" and "every" not in self.model_fields_set
        return at_once or super().receive(message)

    def step(self, inbox: Inbox) -> Move:
        setpoints = inbox[Setpoints].at(inbox.now)
        given = shared(self._inputs, setpoints.names)
        if not given:
            raise InputError(
                f"the setpoints hold none of the inputs {', '.join(self._inputs)}: use a controller"
            )
        return Move(setpoints.only(given))
