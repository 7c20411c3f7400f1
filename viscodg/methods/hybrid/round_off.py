"""The hybrid method's round-off in the rigid motion of a free body, estimated before anything is factored."""

from __future__ import annotations

import numpy as np

from viscodg.methods.discretisation import Discretisation
from viscodg.methods.round_off import ACCEPTED, EPSILON
from viscodg.support.errors import InputError


def check_free_motion(discretisation: Discretisation, step: float, theta: float) -> None:
    """Inertia alone holds a free rigid motion, and must not be lost beside the stiffness."""
    placed = discretisation.placement
    if not placed.free_motions:
        return
    geometry = placed.geometry
    moduli = np.array([np.abs(material.instantaneous.mandel).max() for material in placed.materials])
    stiffness = moduli[placed.material_of] * (geometry.heights.reshape(-1, geometry.corners) ** -2.0).sum(axis=1)
    for motion in placed.free_motions:
        volumes = geometry.volumes * (geometry.bodies == motion.body)
        error = (
            EPSILON * (discretisation.degree + 1) ** 2 * theta**2 * (stiffness @ volumes) / (placed.density @ volumes)
        )
        if error > ACCEPTED:
            raise InputError(
                f"the body is free in {motion}, and over a step of {step:g} its inertia is lost in round-off. "
                f"Add a support, or use a step below {step * np.sqrt(ACCEPTED / error):.2g}"
            )
