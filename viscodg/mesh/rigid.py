"""The rigid motions of each body, and those that its supports leave free."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from viscodg.support.errors import Array, Indices, shown_point

from .geometry import Geometry

#: A motion is free if it moves the supports by less than this share of its size. Coordinates stored in single
#: precision tilt the facets of a flat roller by nearly as much.
_FREE = 1e-5


def rigid_motions(offsets: Array) -> Array:
    """The translations, then the rotations about the origin, at points `offsets`: point, axis, motion."""
    dimension = offsets.shape[-1]
    translations = np.broadcast_to(np.eye(dimension), (*offsets.shape, dimension))
    if dimension == 2:
        rotations = (offsets[..., ::-1] * [-1, 1])[..., None]
    else:
        rotations = np.stack([np.cross(axis, offsets) for axis in np.eye(3)], axis=-1)
    return np.concatenate([translations, rotations], axis=-1)


@dataclass(frozen=True, eq=False)
class FreeMotion:
    """A rigid motion of one body that no support resists."""

    body: int
    centre: Array
    length: float
    weights: Array  # of `rigid_motions` about the centre, in units of the length

    def at(self, points: Array) -> Array:
        return rigid_motions((points - self.centre) / self.length) @ self.weights

    def __str__(self) -> str:
        dimension = len(self.centre)
        shift, spin = np.pad(self.weights[:dimension], (0, 3 - dimension)), self.weights[dimension:]
        if np.linalg.norm(spin) < _FREE:
            return f"translation along {_direction(shift[:dimension])}"
        spin = np.pad(spin, (3 - len(spin), 0))
        pivot = self.centre + self.length * np.cross(spin, shift)[:dimension] / (spin @ spin)
        through = shown_point(np.round(pivot / self.length, 9) * self.length)
        if dimension == 2:
            return f"rotation about the point {through}"
        return f"rotation about the axis {_direction(spin)} through {through}"


def _direction(vector: Array) -> str:
    unit = np.round(vector / np.linalg.norm(vector) * np.sign(vector[np.argmax(np.abs(vector))]), 4)
    return "xyz"[int(unit.argmax())] if np.count_nonzero(unit) == 1 else shown_point(unit)


def free_motions(geometry: Geometry, sides: Indices, held: Array) -> list[FreeMotion]:
    """A basis of the free motions, given the projector on the held directions of each of the `sides`."""
    motions = []
    for body in range(geometry.bodies.max() + 1):
        own = geometry.bodies[sides // geometry.corners] == body
        corners = geometry.points[geometry.side_points(sides[own])]
        cloud = corners if own.any() else geometry.points[geometry.cells[geometry.bodies == body]]
        centre, length = cloud.mean(axis=(0, 1)), float(np.ptp(cloud, axis=(0, 1)).max())
        resisted = held[own][:, None] @ rigid_motions((corners - centre) / length)
        # The axes are side s, corner c, direction i, and the motions a and b.
        gram = np.einsum("scia,scib->ab", resisted, resisted) / max(own.sum(), 1)
        values, vectors = np.linalg.eigh(gram)
        free = vectors[:, values < _FREE**2]
        motions += [FreeMotion(body, centre, length, weights) for weights in _plain_basis(free, geometry.dimension)]
    return motions


def _plain_basis(span: Array, dimension: int) -> list[Array]:
    """An orthonormal basis of the span that lists pure translations first and prefers the coordinate axes."""
    _, spins, combinations = np.linalg.svd(span[dimension:])
    translations = span @ combinations[np.count_nonzero(spins > _FREE) :].T
    basis: list[Array] = []
    for candidate in (*(translations @ translations.T), *(span @ span.T)):
        candidate = candidate - sum((candidate @ earlier) * earlier for earlier in basis)
        if np.linalg.norm(candidate) > 1e-2:
            basis.append(candidate / np.linalg.norm(candidate))
    return basis
