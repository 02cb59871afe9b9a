import rtoloop as rl


class Integral(rl.Layer):
    """Holds the concentration at a setpoint, by integral action on the flow."""

    reads = (rl.Measurement,)
    writes = (rl.Move,)
    setpoint: float = 0.5
    gain: float = 0.5

    def start(self, model):
        self.flow = 1.0

    def step(self, inbox):
        self.flow += self.gain * (self.setpoint - inbox[rl.Measurement].values["a"])
        return rl.Move({"flow": self.flow})
