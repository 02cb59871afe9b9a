"""The continuous model that a discrete one samples, with its inputs held between the samples.

    exp([A B; 0 0] dt) = [Ad Bd; 0 I]

so the matrix logarithm gives A and B. Two kinds of pole have no real logarithm:

- A pole at z = 0 is a delay of one sample, and becomes dead time.
- A pole on the negative axis becomes a complex pair at the Nyquist frequency, with one more state.
"""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import expm, logm, matrix_balance, orth

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.state_space import StateSpace, companion

_ROUNDING = 1e-12
"""A number that is this share of its neighbours is what rounding left of a zero."""
_NEGLIGIBLE = 1e-10
"""The same, after a longer computation."""
_INTEGRATOR = 1e-7
"""A pole times dt that is smaller than this is at zero. Rounding splits a double pole by 1e-8."""
_ACCURACY = 1e-5
"""How well a conversion must give back what it was made from."""
_NO_CONVERSION = (
    "this discrete-time system has no accurate continuous equivalent: "
    "reduce its order, or give a continuous one with `dead_time`"
)


def has_delay(Ad: Array) -> bool:
    """Whether there is a pole at z = 0."""
    if not len(Ad):
        return False
    sizes = np.linalg.svd(matrix_balance(Ad, permute=False)[0], compute_uv=False)
    return bool(sizes[-1] < _ROUNDING * max(sizes[0], 1))


def continuous_matrices(discrete: StateSpace, dt: float) -> StateSpace:
    """Exact at the samples. There must be no pole at z = 0."""
    n, m = discrete.B.shape
    if not n:
        return discrete
    B_size = abs(discrete.B).max() or 1.0
    M = np.block([[discrete.A, discrete.B / B_size], [np.zeros((m, n)), np.eye(m)]])
    with warnings.catch_warnings(action="ignore"):  # Its accuracy is checked next.
        L = logm(M)
    if not np.allclose(expm(L), M, rtol=0, atol=_ACCURACY * abs(M).max()):
        raise InputError(_NO_CONVERSION)
    L[abs(L) < _ROUNDING] = 0  # An integrator's row must be zero, and not nearly so.
    A, B, C = L.real[:n, :n], L.real[:n, n:], discrete.C
    if abs(L.imag).max() > 1:
        # The imaginary part is pi times the projection on the negative poles' modes. Writing the
        # complex state as x + i V q, with V a basis of those modes, gives real equations.
        A_imag, B_imag = L.imag[:n, :n], L.imag[:n, n:]
        V = orth(A_imag, rcond=_ACCURACY)
        A = np.block([[A, -A_imag @ V], [V.T @ A_imag, V.T @ A @ V]])
        B = np.vstack([B, V.T @ B_imag])
        C = np.hstack([C, np.zeros((len(C), V.shape[1]))])
    return StateSpace(A / dt, B * B_size / dt, C, discrete.D)


def continuous_transfer(numerator: Array, denominator: Array, dt: float) -> dict[str, Any]:
    """The options of a `Transfer` for N(z) / (z^k D(z)), where D(0) is not zero.

    That is N / D after a dead time of k samples, unless N is too long for D. Then it is the impulse
    response N, as taps, in series with a dead time and z^p / D.
    """
    N, denominator = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    if not len(N):
        return {"num": [0.0]}
    if len(N) > len(denominator):
        raise InputError("this discrete-time system answers before its input: check its degrees")
    while not N[-1] and not denominator[-1]:
        N, denominator = N[:-1], denominator[:-1]
    D = np.trim_zeros(denominator, "b")
    k = len(denominator) - len(D)
    if not k or len(N) < len(D):
        return _continuous_fraction(N, D, dt) | {"dead_time": k * dt}

    waiting = len(denominator) - len(N)  # Samples until the first response.
    if waiting and len(D) > 1:
        p, dead_samples = len(D) - 2, waiting - 1.0  # z^p / D itself waits one sample.
    else:
        # With no lag, a response that shows at one sample came at some time since the last one.
        p, dead_samples = len(D) - 1, max(waiting - 0.5, 0.0)
    z_to_the_p = np.eye(p + 1)[0]
    delays = {"dead_time": dead_samples * dt, "taps": N.tolist(), "tap_spacing": dt}
    return _continuous_fraction(z_to_the_p, D, dt) | delays


def fraction_of(system: StateSpace, row: int, column: int) -> tuple[Array, Array]:
    """N(z) and D(z) of one entry of a discrete model, without the modes that do not show in it."""
    A, scaling = matrix_balance(system.A, permute=False)
    b, c = np.linalg.solve(scaling, system.B[:, column]), system.C[row] @ scaling
    d = system.D[row, column]
    samples = 2 * len(A) + 2  # Enough to determine a system of this order.
    expected = _markov_parameters(A, b, c, d, samples)

    V = _krylov_basis(A, b)
    A, b, c = V.T @ A @ V, V.T @ b, c @ V
    W = _krylov_basis(A.T, c)
    A, b, c = W.T @ A @ W, W.T @ b, c @ W
    denominator = _cleaned(np.poly(A) if len(A) else np.ones(1))
    numerator = _cleaned(np.convolve(denominator, expected)[: len(denominator)])

    again = companion(numerator, denominator)
    found = _markov_parameters(again.A, again.B.ravel(), again.C[0], again.D[0, 0], samples)
    if not np.allclose(found, expected, rtol=0, atol=_ACCURACY * abs(expected).max()):
        raise InputError(_NO_CONVERSION)
    return numerator, denominator


def _continuous_fraction(N: Array, D: Array, dt: float) -> dict[str, Any]:
    """It is worked out with the sample as the unit of time, and then s dt is put for s."""
    system = continuous_matrices(companion(N, D), 1.0)
    poles = np.linalg.eigvals(system.A)
    poles[abs(poles) < _INTEGRATOR] = 0
    if abs(D.sum()) < len(D) * np.finfo(float).eps * abs(D).max():  # D(1) = 0, to the last digit.
        poles[abs(poles).argmin()] = 0
    denominator = np.atleast_1d(np.poly(poles)).real
    b, c, d = system.B.ravel(), system.C[0], system.D[0, 0]
    series = _markov_parameters(system.A, b, c, d, len(denominator))
    numerator = np.convolve(denominator, series)[: len(denominator)]
    powers = dt ** np.arange(len(denominator) - 1.0, -1, -1)
    return {"num": (numerator * powers).tolist(), "den": (denominator * powers).tolist()}


def _markov_parameters(A: Array, b: Array, c: Array, d: float, count: int) -> Array:
    """d, c b, c A b, ...: the transfer function as a series in 1 / z, or in 1 / s."""
    parameters = [d]
    for _ in range(count - 1):
        parameters.append(float(c @ b))
        b = A @ b
    return np.array(parameters)


def _krylov_basis(A: Array, start: Array) -> Array:
    """Orthonormal columns that span start, A start, A² start, and so on (Arnoldi's method)."""
    basis = np.zeros((len(A), 0))
    vector = start / (np.linalg.norm(start) or 1.0)
    for _ in range(len(A)):
        for _ in range(2):  # The second pass removes the rounding of the first.
            vector = vector - basis @ (basis.T @ vector)
        size = np.linalg.norm(vector)
        if size < _NEGLIGIBLE:
            break
        basis = np.column_stack([basis, vector / size])
        vector = A @ basis[:, -1]
    return basis


def _cleaned(coefficients: Array) -> Array:
    return np.where(abs(coefficients) > _ROUNDING * abs(coefficients).max(), coefficients, 0.0)
