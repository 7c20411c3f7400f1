"""A Prony series with no negative term, fitted to a relaxation curve or to storage and loss moduli."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from viscodg.support.errors import Array, InputError

#: A loss modulus below this share of the storage modulus is fitted as if it were that large, since it is mostly noise.
_LEAST_LOSS = 1e-3
_MOST_TERMS = 2000


@dataclass(frozen=True, eq=False)
class PronyFit:
    """M(t) = long_term + Σ moduli_i exp(−t / times_i)."""

    long_term: float
    moduli: Array
    times: Array

    @property
    def instantaneous(self) -> float:
        return self.long_term + float(self.moduli.sum())

    def at(self, abscissae: Array, dynamic: bool) -> np.ndarray:
        """The relaxation modulus at times or, if `dynamic`, the complex modulus at angular frequencies."""
        return _responses(abscissae, self.times, dynamic) @ np.append(self.moduli, self.long_term)


def _responses(abscissae: Array, times: Array, dynamic: bool) -> np.ndarray:
    """A column for each branch of unit modulus, and a last one for the long-term spring."""
    if dynamic:
        rates = 1j * abscissae[:, None] * times
        return np.column_stack([rates / (1 + rates), np.ones(len(abscissae))])
    return np.column_stack([np.exp(-abscissae[:, None] / times), np.ones(len(abscissae))])


def _scales(moduli: np.ndarray, emphasis: float = 1.0) -> Array:
    """What each error is relative to: all storage moduli, then the same times the loss factor to a power."""
    if not np.iscomplexobj(moduli):
        return moduli
    return np.concatenate([moduli.real, moduli.real * np.maximum(moduli.imag / moduli.real, _LEAST_LOSS) ** emphasis])


def _stacked(values: np.ndarray) -> Array:
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def relative_errors(fit: PronyFit, abscissae: Array, moduli: np.ndarray) -> Array:
    """One row for a relaxation curve; two, storage and loss, for complex moduli."""
    errors = _stacked(fit.at(abscissae, np.iscomplexobj(moduli)) - moduli) / _scales(moduli)
    return np.abs(errors).reshape(-1, len(moduli))


def fit_prony(abscissae: Array, moduli: np.ndarray, per_decade: float) -> PronyFit:
    """Non-negative least squares in the relative error, with relaxation times spread evenly over the data's decades.

    No time lies outside the data, where nothing would bound its modulus.
    """
    dynamic = np.iscomplexobj(moduli)
    spanned = np.unique(1 / abscissae if dynamic else abscissae[abscissae > 0])
    if len(spanned) < 3:
        raise InputError("a fit needs data at three or more different times or frequencies")
    stiffness = moduli.real[np.argsort(-abscissae if dynamic else abscissae)]
    quarter = max(len(stiffness) // 4, 1)
    if np.median(stiffness[-quarter:]) > 1.02 * np.median(stiffness[:quarter]):
        trend = "falls with the frequency" if dynamic else "rises with time, as a creep compliance would"
        raise InputError(f"the modulus {trend}; no relaxing material does that")
    count = math.ceil(per_decade * math.log10(spanned[-1] / spanned[0]) - 1e-9) + 1
    if count > _MOST_TERMS:
        raise InputError(f"{count} relaxation times are more than the {_MOST_TERMS} that a fit may try")
    times = np.geomspace(spanned[0], spanned[-1], count)
    # Measured storage and loss moduli seldom agree with one spectrum. The stiffness then counts for more than the loss.
    scales = _scales(moduli, emphasis=0.5)
    matrix = _stacked(_responses(abscissae, times, dynamic)) / scales[:, None]
    lengths = np.linalg.norm(matrix, axis=0)
    solution = nnls(matrix / lengths, _stacked(moduli) / scales, maxiter=50 * (count + 1))[0]
    kept = solution[:-1] > 1e-9
    return PronyFit(float(solution[-1] / lengths[-1]), (solution / lengths)[:-1][kept], times[kept])
