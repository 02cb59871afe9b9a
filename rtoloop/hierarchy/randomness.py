"""One independent random stream for each source, all from the experiment's seed."""

from hashlib import sha256

import numpy as np

_KEY_BYTES = 16
"""The Philox generator has a key of 128 bits."""
_TIME_WORD = 2
"""Which of the four words of Philox's counter holds the time. Draws count up the lower two."""


def _key(seed: int, source: str) -> int:
    digest = sha256(f"{seed}/{source}".encode()).digest()
    return int.from_bytes(digest[:_KEY_BYTES], "little")


def stream(seed: int, source: str) -> np.random.Generator:
    """The same seed and source always give the same numbers."""
    return np.random.Generator(np.random.Philox(key=_key(seed, source)))


class TimedStream:
    """Random numbers that depend on the time alone, which pairs strategies on any clocks."""

    def __init__(self, seed: int, source: str) -> None:
        self._generator = stream(seed, source)
        self._state = self._generator.bit_generator.state

    def at(self, time: int) -> np.random.Generator:
        """The generator for this time, in ticks. Draw from it before asking for another."""
        self._state["state"]["counter"][_TIME_WORD] = time
        self._generator.bit_generator.state = self._state
        return self._generator
