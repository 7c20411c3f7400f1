"""One-step time integrators, as tables. They know no physics.

Every stage solves y = y* + θ y'(y) with the same θ, so one matrix serves them all: (T1) in docs/method.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from viscodg.support.errors import Array

#: The (weight, time) pairs over which a stage averages the loads.
Samples = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Integrator:
    """A singly diagonally implicit Runge–Kutta scheme."""

    matrix: Array
    weights: Array
    #: For each stage, the (weight, fraction of the step) pairs at which it samples the loads.
    samples: tuple[tuple[tuple[float, float], ...], ...]

    def stage_length(self, step: float) -> float:
        """θ for a step of the given size."""
        return float(self.matrix[0, 0] * step)

    @cached_property
    def _increments(self) -> Array:
        """Row j weighs the stages' increments for predictor j; the last row does so for the end of the step."""
        slopes = np.vstack([np.tril(self.matrix, -1), self.weights])
        return np.round(slopes @ np.linalg.inv(self.matrix), 15)

    def extrapolate(self, start: Array, stages: Sequence[Array]) -> Array:
        """The predictor y* that follows the given stages or, after all of them, the value at the end of the step."""
        weights = self._increments[len(stages), : len(stages)]
        terms = [(weight, value) for weight, value in zip((1 - weights.sum(), *weights), (start, *stages), strict=True)]
        (weight, result), *rest = [term for term in terms if abs(term[0]) > 1e-14]
        if not rest:
            return result
        result = weight * result
        for weight, value in rest:
            result += weight * value
        return result


_GAMMA = 1 - np.sqrt(0.5)
_EARLY = _GAMMA - _GAMMA**2 / (1 - _GAMMA)
_LATE_SHARE = (_GAMMA - _EARLY) / (1 - _EARLY)

INTEGRATORS = {
    # The trapezoidal rule, written as a midpoint stage with the loads averaged over the ends of the step.
    "newmark": Integrator(np.array([[0.5]]), np.array([1.0]), (((0.5, 0.0), (0.5, 1.0)),)),
    # For y = t², the first stage gives 2γ² and not γ². Its two samples of the loads have that same mean and second
    # moment, which keeps the stress second order beside an accelerating support.
    "sdirk2": Integrator(
        np.array([[_GAMMA, 0], [1 - _GAMMA, _GAMMA]]),
        np.array([1 - _GAMMA, _GAMMA]),
        (((1 - _LATE_SHARE, _EARLY), (_LATE_SHARE, 1.0)), ((1.0, 1.0),)),
    ),
}

#: A stage of no duration: the response to the loads at one instant.
INSTANT = Integrator(np.array([[1.0]]), np.array([1.0]), (((1.0, 0.0),),))
