"""Plant, for a model in continuous time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cascadence.blocks.noise import add_noise
from cascadence.blocks.transfer import linear_equations, linear_states
from cascadence.models import sampling
from cascadence.models.arrays import Floats, dense, square_root
from cascadence.models.errors import DiagramError
from cascadence.models.linear import LinearModel
from cascadence.solver import linalg
from cascadence.solver.builder import Builder

if TYPE_CHECKING:
    from cascadence.blocks.plant import Plant


def build_continuous(plant: Plant, b: Builder) -> None:
    """dx/dt = A x + B u + w and y = C x + D u + v, with w and v drawn at each sample and held."""
    model = plant.model
    if not isinstance(model, LinearModel):
        raise DiagramError("Plant takes a FractionalModel in discrete time only.", at="model")
    if b.held:
        _build_sampled(plant, model, b)
        return
    x, dx = linear_states(b, model, plant.x0)
    add_noise(b, "x0", plant.P0, x, plant.stream, once=True)
    b.call(linalg.assign, u=x, y=b["x"])
    linear_equations(b, model, x, dx)
    if "w" in b:
        b.call(linalg.accumulate, u=b["w"], y=dx)
    R, Q = dense(model.R), dense(model.Q)
    for name, gain, target in (
        ("v", square_root(R / b.dt), b["y"]),
        ("w", _held_forcing(dense(model.A), Q, b.dt) if Q.any() else Q, dx),
    ):
        if gain.any():
            held = b.state(f"held {name}", np.zeros(target.size))
            z = b.normal(name, target.size, stream=plant.stream)
            b.call(linalg.multiply, A=gain, u=z, y=held)
            b.call(linalg.accumulate, u=held, y=target)


def _held_forcing(A: Floats, Q: Floats, dt: float) -> Floats:
    """G such that G z, held over a sample, moves x just as white noise of intensity Q would."""
    turns = np.linalg.eigvals(A) * dt
    if ((np.abs(turns) > 1) & (np.abs(np.expm1(turns)) < 1e-2)).any():
        raise DiagramError(
            f"The model oscillates a whole number of times in dt = {dt:g}, so noise that is held "
            "over a sample cannot stand for Q. Change dt, or give the Plant a sample_time.",
            at="model",
        )
    _, effect = sampling.zero_order_hold(A, np.eye(len(A)), dt)
    return np.asarray(np.linalg.solve(effect, square_root(sampling.accumulated_noise(A, Q, dt))))


def _build_sampled(plant: Plant, model: LinearModel, b: Builder) -> None:
    """With a sample time the inputs are held, and the sampled model is exact."""
    sampled = model.discretize(b.dt)
    x, upcoming = linear_states(b, sampled, plant.x0)
    add_noise(b, "x0", plant.P0, x, plant.stream, once=True)
    b.call(linalg.assign, u=x, y=b["x"])
    linear_equations(b, sampled, x, upcoming)
    add_noise(b, "v", sampled.R, b["y"], plant.stream)
    add_noise(b, "w", sampled.Q, upcoming, plant.stream)
    if "w" in b:
        _, effect = sampling.zero_order_hold(dense(model.A), np.eye(model.n_states), b.dt)
        b.call(linalg.multiply_add, A=effect, u=b["w"], y=upcoming)
    b.call(linalg.assign, u=upcoming, y=x)
