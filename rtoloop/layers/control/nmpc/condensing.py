"""Condensing: eliminate z from the program around a plan, which leaves a small model in the inputs.

Let dv be a step of all blocks' inputs, and p = (1, dv). With J the Jacobian of the defects by z,
the step of z that meets the collocation equations to first order is

    dz = response p,    response = inv(J) [-defects, d rate / dv]

With (dz, dv) = Z p at all points, and the Lagrangian L = cost + costates' rate + multipliers' g:

    costates  = inv(J') (d cost / dz + multipliers' dg / dz)
    g_slope   = dg / d(z, v) Z
    slope     = d cost / d(z, v) Z    + the slope of the moves' penalty
    curvature = Z' d2 L / d(z, v)2 Z  + the curvature of the moves' penalty

Around a plan that is near the last one, those matrices and the costates can serve again (level C
of Bock's multi-level iterations). Only the defects and the Lagrangian's gradient are new:

    slope = Z' (the old d cost / d(z, v) + the change in dL / d(z, v)) + that of the moves' penalty

Its error is of second order in the distance between the two plans.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.collocation import CollocationJacobian
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.transcription import Transcription
from rtoloop.plants.modelling.kernel import Kernel


@dataclass(frozen=True)
class Condensed:
    """The cost changes by  slope p + p' curvature p / 2,  and g by  g_slope p."""

    response: Array
    """By point."""
    g_slope: Array
    """The rows of all points, one after another."""
    slope: Array
    curvature: Array
    costates: Array
    """By point."""

    @property
    def gradient(self) -> Array:
        """By dv."""
        return self.slope[1:] + self.curvature[1:, 0]

    @property
    def hessian(self) -> Array:
        """By dv."""
        return self.curvature[1:, 1:]


@dataclass(frozen=True)
class _Derivatives:
    """What `Condenser.around` found."""

    Z: Array
    hessian: Any
    g_jacobian: Any
    cost_gradient: Array
    arguments: list[Array]
    """Where it was found: the kernels' arguments, the costates and the multipliers."""
    condensed: Condensed


class Condenser:
    def __init__(self, problem: Transcription) -> None:
        mesh, n_z, n_v = problem.mesh, problem.n_z, problem.n_v
        self._problem = problem

        # Derivatives are taken by (w, v), where they are sparse. `lift` turns them into (z, v).
        wv = ca.vertcat(problem.w, problem.v)
        lift = ca.diagcat(problem.lift, ca.DM.eye(n_v))
        rate_jacobian = problem.test @ (ca.jacobian(problem.residual, wv) @ lift)
        rate_by_z, rate_by_v = ca.horzsplit(rate_jacobian, [0, n_z, n_z + n_v])
        rate_nonzeros = ca.vertcat(ca.SX(0, 1), *rate_by_z.nonzeros())
        cost_gradient = lift.T @ ca.gradient(problem.cost, wv)
        g_jacobian = ca.jacobian(problem.g, wv) @ lift
        self._first_derivatives = problem.at_all_points(
            [rate_nonzeros, rate_by_v.T, cost_gradient], [g_jacobian]
        )

        costates = ca.SX.sym("costates", n_z)
        multipliers = ca.SX.sym("multipliers", problem.n_g)
        L = problem.cost + ca.dot(costates, problem.rate) + ca.dot(multipliers, problem.g)
        hessian, gradient = ca.hessian(L, wv)
        duals = [costates, multipliers]
        self._second_derivatives = problem.at_all_points([], [lift.T @ hessian @ lift], duals)
        self._gradient_of_L, self._duals = lift.T @ gradient, duals
        self._last: _Derivatives | None = None
        self._last_gradient_of_L: Array | None = None

        self.J = CollocationJacobian(mesh, problem.coordinates.mass, rate_by_z.sparsity())
        """As factorised for the last plan."""

        blocks = len(mesh.moves)
        count = blocks * n_v
        dv_by_block = np.eye(count + 1)[1:].reshape(blocks, n_v, count + 1)
        self._dv_by_point = dv_by_block[mesh.blocks]
        """Times p, it gives the step of the inputs that hold at each point."""
        self.moves_by_dv = np.eye(count) - np.eye(count, k=-n_v)
        self._move_gradient = 2 * self.moves_by_dv.T * np.tile(problem.stage.move_penalty, blocks)
        """Times the moves, it gives their penalty's gradient by dv."""

    def around(self, data: ProblemData, plan: Plan, defects: Array) -> Condensed:
        points, n_z = plan.z.shape
        multipliers = plan.multipliers.ravel()
        arguments = self._problem.arguments(data, plan)
        rate_by_z, rate_by_v, cost_gradient, g_jacobian = self._first_derivatives(*arguments)
        self.J.factorise(rate_by_z)

        forcing = rate_by_v.reshape(points, n_z, self._problem.n_v) @ self._dv_by_point
        forcing[:, :, 0] = -defects
        response = self.J.solve(forcing)
        Z = np.concatenate([response, self._dv_by_point], axis=1).reshape(len(cost_gradient), -1)

        gradient = cost_gradient + multipliers @ g_jacobian
        costates = self.J.solve_transposed(gradient.reshape(points, -1)[:, :n_z])
        arguments += [costates.ravel(), multipliers]
        (hessian,) = self._second_derivatives(*arguments)
        curvature = Z.T @ (hessian @ Z)
        curvature[1:, 1:] += self._move_gradient @ self.moves_by_dv
        slope = cost_gradient @ Z
        slope[1:] += self._move_gradient @ data.moves(plan).ravel()

        g_slope = g_jacobian @ Z
        if not np.isfinite(curvature.sum() + slope.sum() + g_slope.sum()):
            raise SolveError("the model's derivatives are not finite")
        condensed = Condensed(response, g_slope, slope, curvature, costates)
        self._last = _Derivatives(Z, hessian, g_jacobian, cost_gradient, arguments, condensed)
        self._last_gradient_of_L = None
        return condensed

    def near_last(self, data: ProblemData, plan: Plan, defects: Array) -> Condensed:
        """With the derivatives of the last call of `around`. It holds for the steps dv alone."""
        last = self._last
        assert last is not None
        old, points = last.condensed, len(plan.z)
        if self._last_gradient_of_L is None:
            (self._last_gradient_of_L,) = self._lagrangian_gradient(*last.arguments)
        arguments = self._problem.arguments(data, plan)
        (gradient_of_L,) = self._lagrangian_gradient(*arguments, *last.arguments[len(arguments) :])

        response, g_slope = old.response.copy(), old.g_slope.copy()
        response[:, :, :1] = self.J.solve(-defects[..., None])
        with_inputs_held = np.hstack([response[:, :, 0], np.zeros((points, self._problem.n_v))])
        g_slope[:, 0] = last.g_jacobian @ with_inputs_held.ravel()

        gradient = last.cost_gradient + gradient_of_L - self._last_gradient_of_L
        slope = (gradient + last.hessian @ with_inputs_held.ravel()) @ last.Z
        slope[1:] += self._move_gradient @ data.moves(plan).ravel()
        curvature = old.curvature.copy()
        curvature[0], curvature[:, 0] = 0, 0  # The slope has that term now.
        return replace(old, response=response, g_slope=g_slope, slope=slope, curvature=curvature)

    @cached_property
    def _lagrangian_gradient(self) -> Kernel:
        return self._problem.at_all_points([self._gradient_of_L], extra=self._duals)
