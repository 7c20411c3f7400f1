"""The round-off that both methods share, estimated before anything is factored."""

from __future__ import annotations

import numpy as np

from viscodg.model.model import Model
from viscodg.support.errors import InputError

#: The largest relative error of the stress that is accepted: four digits.
ACCEPTED = 1e-4
EPSILON = float(np.finfo(float).eps)


def check_stiffness_ratio(model: Model, step: float, theta: float) -> None:
    """Over a step far longer than its relaxation time, a fluid's shear stiffness vanishes beside its bulk modulus."""
    for index, material in enumerate(model.materials):
        times = model.relaxation_times(index).min(axis=0, initial=np.inf)
        parts = [
            branch.stiffness.mandel / (1 + theta / time) for branch, time in zip(material.branches, times, strict=True)
        ]
        values = np.linalg.eigvalsh(sum(parts, material.long_term.mandel))
        if EPSILON * values[-1] > ACCEPTED * 1e-2 * values[0]:
            raise InputError(
                f"over a step of {step:g}, material {index + 1} is more than {ACCEPTED * 1e-2 / EPSILON:.0e} times "
                "stiffer in one strain than in another, which leaves fewer than four digits. "
                "Use a shorter step or a lower bulk modulus"
            )
