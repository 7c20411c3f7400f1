"""One step of any `Integrator`, for any system that can solve an implicit stage. It knows no physics."""

from __future__ import annotations

from typing import Protocol

from viscodg.support.errors import Array

from .integrators import Integrator, Samples

#: The arrays that are integrated in time, by name.
Motion = dict[str, Array]


class StageSystem(Protocol):
    motion: Motion

    def begin_step(self, integrator: Integrator, size: float) -> None:
        """Get ready for the stages of a step."""

    def stage(self, predicted: Motion, theta: float, samples: Samples) -> Motion:
        """Solve y = y* + θ y'(y) for the predictor y*, with the loads averaged over the samples."""

    def end_step(self) -> None:
        """Bring what is not in `motion` to the end of the step."""


def take_step(system: StageSystem, integrator: Integrator, start: float, end: float, size: float) -> None:
    """Advance from `start` to `end`, by (T1) in docs/method.md. `size` is their difference without round-off."""
    stages: list[Motion] = []

    def extrapolated() -> Motion:
        return {name: integrator.extrapolate(now, [s[name] for s in stages]) for name, now in system.motion.items()}

    system.begin_step(integrator, size)
    for samples in integrator.samples:
        times = [(weight, end if share == 1 else start + share * size) for weight, share in samples]
        stages.append(system.stage(extrapolated(), integrator.stage_length(size), times))
    system.motion = extrapolated()
    system.end_step()
