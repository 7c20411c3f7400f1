"""The force of each support, as the work of the stress on a unit shift of that support: (S3) in docs/method.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from viscodg.fem.loading import Data, Load
from viscodg.fem.material_state import MaterialState
from viscodg.stepping.integrators import Samples
from viscodg.support.errors import Array, Indices

from .spaces import MixedSpaces


class Reactions:
    def __init__(
        self, spaces: MixedSpaces, states: Sequence[MaterialState], conjugates: Callable[[Array], Sequence[Array]]
    ) -> None:
        """For a displacement of the sides, `conjugates` gives the strain in each state, times its mass matrix."""
        self._spaces, self._states = spaces, states
        self._shape = (len(spaces.placement.support_names), spaces.dimension)
        touching = spaces.mesh.cells.find(spaces.placement.held_sides // (spaces.dimension + 1))[1]
        #: For each state, its simplices in the cells beside a support.
        self._rows: list[Indices] = [np.flatnonzero(np.isin(s.space.simplices.cells, touching)) for s in states]
        #: For each state, a row for each unit shift and a column for each coefficient of the stress in `_rows`.
        self._weights = [
            np.zeros((*self._shape, len(rows), state.space.modes, state.size))
            for state, rows in zip(states, self._rows, strict=True)
        ]
        shifts = self._unit_shifts()
        for support, axis in np.ndindex(self._shape):
            held = spaces.traces.zeros()
            held[:, 0] = shifts[support, axis]  # the first basis function is the constant 1
            for weights, rows, strain in zip(self._weights, self._rows, conjugates(held), strict=True):
                weights[support, axis, ..., : strain.shape[2]] = strain[rows]
        self._absorbed = Load(spaces.placement, {"traction": self._held_resultants})

    def __call__(self, time: float) -> Array:
        """This rank's share of the forces on the body: support, axis."""
        forces = np.zeros(self._shape)
        for state, rows, weights in zip(self._states, self._rows, self._weights, strict=True):
            stress = state.values("stress", rows).ravel()
            forces += (weights.reshape(forces.size, stress.size) @ stress).reshape(self._shape)
        return self._absorbed.add_to(forces, Samples.at(time), -1.0)

    def _unit_shifts(self) -> Array:
        """The held part of a unit displacement of each support: support, axis of the shift, local side, axis."""
        placement, sides = self._spaces.placement, self._spaces.mesh.sides
        shifts = np.zeros((*self._shape, len(sides.ids), self._spaces.dimension))
        for support in placement.supports:
            positions, local = sides.find(support.sides)
            projectors = support.held[positions]  # side, axis of the shift, axis
            shifts[placement.support_names.index(support.name)][:, local] += projectors.swapaxes(0, 1)
        return shifts

    def _held_resultants(self, data: Data) -> Array:
        """The part of a surface load that acts along held directions, and goes straight into the supports."""
        forces = data(self._spaces.traces)[:, 0] * self._spaces.mesh.sides.measures[:, None]  # side, axis
        return np.tensordot(self._unit_shifts(), forces, 2)
