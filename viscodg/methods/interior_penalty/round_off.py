"""The interior-penalty method's round-off in the stress, estimated before anything is factored.

K has a large kernel. Rounding its entries gives that kernel a false stiffness of ε_machine ‖K‖, which accelerates the
strain for as long as the stress lasts. The error thus grows with the square of the *elapsed time*, whatever the step.
"""

from __future__ import annotations

import numpy as np

from viscodg.materials.stiffness import mean_shear
from viscodg.methods.discretisation import Discretisation
from viscodg.methods.round_off import ACCEPTED, EPSILON
from viscodg.support.errors import InputError
from viscodg.support.parallel import log

from .penalties import side_penalties

#: The estimate for a whole run assumes a stress that lasts throughout. Up to this it is a warning, not a refusal.
TOLERATED = 1e-2


def drift(discretisation: Discretisation, duration: float) -> float:
    """The relative error after a stress has acted for `duration`."""
    placed, degree = discretisation.placement, discretisation.degree
    geometry = placed.geometry
    penalties = side_penalties(placed, degree, discretisation.penalty)
    stiffnesses = [material.instantaneous for material in placed.materials]
    moduli = np.array([mean_shear(stiffness) for stiffness in stiffnesses])
    normals = geometry.normals[geometry.exterior]
    # n · (held n) on each outer side s
    if np.einsum("si,sij,sj->s", normals, placed.held[geometry.exterior], normals).min() > 1 - 1e-9:
        # An enclosed body has a uniform pressure in the kernel, which meets the bulk modulus but averages over cells.
        bulk = np.array([stiffness.mandel[:3, :3].mean() for stiffness in stiffnesses])
        moduli += bulk / np.sqrt(len(geometry.cells))
    trace_constant = (degree + 1) * (degree + geometry.dimension) / geometry.heights
    fastest = np.max(penalties * trace_constant * np.repeat(moduli[placed.material_of], geometry.corners))
    return float(EPSILON * fastest * duration**2 / 2)


def check_drift(discretisation: Discretisation, step: float, end: float) -> None:
    """Refuse a run that would leave too few digits."""
    advice = "Use method = 'hybrid' (or 'auto'), which has no such limit"
    if (error := drift(discretisation, step)) > ACCEPTED:
        raise InputError(
            f"a step of {step:g} is too long for the interior-penalty method: round-off would be about {error:.0e} of "
            f"the stress. {advice}, or a step and an end time below {step * np.sqrt(ACCEPTED / error):.2g}"
        )
    if (error := drift(discretisation, end)) > ACCEPTED:
        message = (
            f"by t = {end:g} the round-off of the interior-penalty method may reach {error:.0e} of the stress, "
            f"whatever the step. {advice}, or an end time below {end * np.sqrt(ACCEPTED / error):.2g}"
        )
        if error > TOLERATED:
            raise InputError(message)
        log.warning(message)
