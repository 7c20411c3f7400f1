"""The user's choice of interior penalty."""

from __future__ import annotations

from dataclasses import dataclass

from viscodg.support.errors import InputError, positive


@dataclass(frozen=True)
class AutomaticPenalty:
    """The interior penalty that the trace inequality proves stable, times `safety`, which must be at least 1."""

    safety: float = 2.0

    def __post_init__(self) -> None:
        if positive("safety", self.safety) < 1:
            raise InputError(f"a penalty safety of {self.safety:g} may be unstable; it must be at least 1")


@dataclass(frozen=True)
class PaperPenalty:
    """The paper's penalty a* k² / h_F, divided by the density; `factor` is a*."""

    factor: float

    def __post_init__(self) -> None:
        positive("factor", self.factor)


Penalty = AutomaticPenalty | PaperPenalty
