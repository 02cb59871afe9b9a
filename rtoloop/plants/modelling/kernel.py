"""Call CasADi functions on NumPy arrays without conversions, which cost more than the sums."""

from collections.abc import Sequence
from threading import Lock
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from rtoloop.hierarchy.named import Array


class Kernel:
    """A function of vectors. Results are 1-D arrays, or sparse ones at the positions `matrices`.

    It works in buffers of its own, so calls from several threads take turns.
    """

    def __init__(self, function: ca.Function, matrices: Sequence[int] = ()) -> None:
        self.function = function
        self._lock = Lock()
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._patterns = {i: _pattern(function.sparsity_out(i)) for i in matrices}
        for i, argument in enumerate(self._arguments):
            self._buffer.set_arg(i, argument.data)
        for i, result in enumerate(self._results):
            self._buffer.set_res(i, result.data)

    @staticmethod
    def of(
        arguments: Sequence[Any], vectors: Sequence[Any] = (), matrices: Sequence[Any] = ()
    ) -> "Kernel":
        """Build from expressions. Results are the `vectors`, then the `matrices`."""
        results = [*map(ca.densify, vectors), *matrices]
        function = ca.Function("kernel", list(arguments), results)
        return Kernel(function, matrices=range(len(vectors), len(results)))

    def __call__(self, *arguments: ArrayLike) -> list[Any]:
        with self._lock:
            for target, argument in zip(self._arguments, arguments, strict=False):
                target[:] = argument
            self._evaluate()
            if self._buffer.ret():
                raise RuntimeError(f"{self.function.name()} failed")
            results: list[Any] = [result.copy() for result in self._results]
        for i, (rows, column_starts, shape) in self._patterns.items():
            results[i] = csc_array((results[i], rows, column_starts), shape=shape)
        return results


def _pattern(sparsity: ca.Sparsity) -> tuple[Array, Array, tuple[int, int]]:
    rows = np.array(sparsity.row(), dtype=np.int32)
    column_starts = np.array(sparsity.colind(), dtype=np.int32)
    return rows, column_starts, sparsity.shape
