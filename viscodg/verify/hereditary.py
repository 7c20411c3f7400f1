"""The response of a scalar generalised Maxwell law to a piecewise linear history, by the hereditary integral.

It shares no code with the solver. The creep compliance comes from the roots of the modulus, in 60-digit arithmetic.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mpmath

#: Rows of time and value from t = 0 on. Two rows at one time make a jump, which has not yet happened at that time.
History = Sequence[tuple[float, float]]
_DIGITS = 60


@dataclass(frozen=True)
class Kernel:
    """The response to a unit step: constant + slope t + Σ weight exp(−rate t)."""

    constant: Any
    slope: Any
    terms: list[tuple[Any, Any]]  # weight, rate

    def response(self, history: History, time: float) -> float:
        """∫ kernel(t − s) d history(s)."""
        with mpmath.workdps(_DIGITS):
            t, rows = mpmath.mpf(time), [(mpmath.mpf(at), mpmath.mpf(value)) for at, value in history]
            result = rows[0][1] * self._value(t)
            for (start, low), (stop, high) in pairwise(rows):
                if start < t and start == stop:
                    result += (high - low) * self._value(t - start)
                elif start < t:
                    result += (high - low) / (stop - start) * (self._area(t - start) - self._area(t - min(stop, t)))
            return float(result)

    def _value(self, t: Any) -> Any:
        return self.constant + self.slope * t + sum(weight * mpmath.exp(-rate * t) for weight, rate in self.terms)

    def _area(self, t: Any) -> Any:
        decaying = sum(-weight * mpmath.expm1(-rate * t) / rate for weight, rate in self.terms)
        return self.constant * t + self.slope * t**2 / 2 + decaying


def relaxation(long_term: float, moduli: Sequence[float], times: Sequence[float]) -> Kernel:
    with mpmath.workdps(_DIGITS):
        terms = [(mpmath.mpf(modulus), 1 / mpmath.mpf(time)) for modulus, time in zip(moduli, times, strict=True)]
        return Kernel(mpmath.mpf(long_term), 0, terms)


def creep(long_term: float, moduli: Sequence[float], times: Sequence[float]) -> Kernel:
    """The residues of 1/(s M(s)), with M(s) = long_term + Σ m s/(s + 1/τ). A root lies between any two of its poles."""
    with mpmath.workdps(_DIGITS):
        terms = sorted(relaxation(long_term, moduli, times).terms, key=lambda term: term[1])

        def root_between(low: Any, high: Any) -> Any:
            for _ in range(130):  # M(−λ) falls from +∞, or from long_term, to −∞
                middle = (low + high) / 2
                is_below = long_term + sum(m * middle / (middle - pole) for m, pole in terms) > 0
                low, high = (middle, high) if is_below else (low, middle)
            return (low + high) / 2

        edges = [*([0] if long_term else []), *(pole for _, pole in terms)]
        rates = [root_between(*pair) for pair in pairwise(edges)]
        found = [(-1 / (rate * sum(m * pole / (pole - rate) ** 2 for m, pole in terms)), rate) for rate in rates]
        instantaneous = long_term + sum(m for m, _ in terms)
        flow = 0 if long_term else 1 / sum(m / pole for m, pole in terms)
        return Kernel(1 / instantaneous - sum(weight for weight, _ in found), flow, found)
