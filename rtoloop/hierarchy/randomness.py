"""One independent random stream for each source, all from the experiment's seed."""

from hashlib import sha256

import numpy as np


def _key(seed: int, source: str) -> int:
    return int.from_bytes(sha256(f"{seed}/{source}".encode()).digest()[:16], "little")


def stream(seed: int, source: str) -> np.random.Generator:
    return np.random.Generator(np.random.Philox(key=_key(seed, source)))


class TimedStream:
    """Random numbers that depend on the time alone, so that strategies with different clocks are paired."""

    def __init__(self, seed: int, source: str) -> None:
        self._generator = stream(seed, source)
        self._state = self._generator.bit_generator.state

    def at(self, time: int) -> np.random.Generator:
        self._state["state"]["counter"][2] = time
        self._generator.bit_generator.state = self._state
        return self._generator
