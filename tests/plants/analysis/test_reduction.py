import numpy as np
from pytest import approx
from scipy.linalg import block_diag, solve_continuous_lyapunov

from rtoloop.plants.analysis.reduction import (
    residualise,
    truncate,
    weighted_balance,
    weighted_gramian,
)

RANDOM = np.random.default_rng(1)
MIXING = RANDOM.normal(size=(6, 6))
B, C = RANDOM.normal(size=(6, 2)), RANDOM.normal(size=(3, 6))


def with_poles(*poles):
    return MIXING @ np.diag(poles) @ np.linalg.inv(MIXING)


def response(A, B, C, frequency):
    return C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B)


def test_weighted_gramian_is_the_plants_block_of_filter_and_plant_in_series():
    A, omega, zeta, bandwidth = with_poles(-0.01, -0.1, -0.5, -1, -2, -5), 1.27, 0.87, 0.21
    # omega^2 / ((s/bandwidth)^2 + 2 zeta omega s/bandwidth + omega^2) on each input.
    lag = bandwidth * np.array([[0, 1], [-(omega**2), -2 * zeta * omega]])
    series = block_diag(A, lag, lag)
    series[:6, [6, 8]] = B
    driving = np.vstack([np.zeros((6, 2)), np.kron(np.eye(2), [[0], [bandwidth * omega**2]])])
    expected = solve_continuous_lyapunov(series, -driving @ driving.T)[:6, :6]
    assert weighted_gramian(A, B, bandwidth) == approx(expected, rel=1e-7)


def test_weighting_keeps_the_slow_mode_where_plain_balancing_keeps_the_resonance():
    A, B, C = (
        block_diag(-0.1, [[-0.05, 10], [-10, -0.05]]),
        np.array([[0.1], [0], [1]]),
        np.array([[1.0, 1, 0]]),
    )
    poles = {}
    for bandwidth, order in ((0.2, 1), (1e4, 2)):
        balanced = weighted_balance(A, B, C, bandwidth)
        poles[bandwidth] = np.linalg.eigvals(
            truncate(A, B, balanced.V[:, :order], balanced.W[:, :order]).A
        )
    assert abs(poles[0.2]) == approx(0.1, rel=0.2)
    assert abs(poles[1e4]) == approx([10, 10], rel=0.01)


def test_integrating_and_unstable_modes_are_kept_exactly():
    A = with_poles(0.02, 0, -0.5, -1, -2, -5)
    balanced = weighted_balance(A, B, C, 0.2)
    assert balanced.lasting == 2
    small = truncate(A, B, balanced.V[:, :2], balanced.W[:, :2])
    assert np.sort(np.linalg.eigvals(small.A).real) == approx([0, 0.02], abs=1e-9)
    whole = truncate(A, B, balanced.V, balanced.W)
    assert response(whole.A, whole.B, C @ whole.lift, 0.3) == approx(
        response(A, B, C, 0.3), rel=1e-6
    )


def test_residualisation_keeps_the_steady_gain_and_truncation_does_not():
    A = with_poles(-0.01, -0.1, -0.5, -1, -2, -5)
    balanced, exact = weighted_balance(A, B, C, 0.2), response(A, B, C, 0)
    gains = {}
    for method in (truncate, residualise):
        small = method(A, B, balanced.V[:, :2], balanced.W[:, :2])
        gains[method] = response(small.A, small.B, C @ small.lift, 0) + C @ small.feed
    assert gains[residualise] == approx(exact, rel=1e-8)
    assert gains[truncate] != approx(exact, rel=1e-3)
