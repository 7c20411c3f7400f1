"""Load histories, Prony terms and measured curves, with their columns known by their names."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from viscodg.support.errors import Array, InputError, located
from viscodg.support.parallel import log

from .sheets import Sheet, read_sheet

_TIME = r"t|(?:step|total|elapsed|reduced)?times?|zeit|temps|tiempo|tempo"
_AMPLITUDE = {"time": _TIME, "amplitude": r"amp(?:litude)?|(?:load|scale)?factor|value|scale|load|multiplier"}
_PRONY = {
    "weight": r"(?:prony|shear)?weights?|(?:w|g|alpha|α)i?(?:prony)?|rel(?:ative)?mod(?:ulus|uli)?|fraction",
    "relaxation time": r"(?:tau|τ|t)i?(?:prony)?|(?:rel|relax|relaxation)?times?",
    "bulk weight": r"ki?(?:prony)?|bulkweights?",
}
_CURVE = {
    "time": _TIME,
    "modulus": r"[egk]t?|[egk]?(?:relax(?:ation)?|rel|shear|youngs?|young's|tensile)*(?:mod(?:ulus)?)?(?<=\w\w)[egk]?",
    "frequency": r"f|freq(?:uency|uenz)?",
    "angular frequency": r"w|ω|omega|ang(?:ular)?freq(?:uency)?",
    "storage modulus": r"[egk]?(?:stor(?:age)?(?:mod(?:ulus)?)?)(?:[egk]')?|[egk](?:'|p|prime)",
    "loss modulus": r"[egk]?(?:loss(?:mod(?:ulus)?)?)(?:[egk]'')?|[egk](?:''|pp|doubleprime)",
}
_RADIANS_PER_CYCLE = {
    "Hz": 2 * math.pi,
    "hz": 2 * math.pi,
    "HZ": 2 * math.pi,
    "kHz": 2e3 * math.pi,
    "MHz": 2e6 * math.pi,
}


def read_amplitude(path: Path) -> Array:
    """Rows of time and factor. Two columns with no known names are taken in that order."""
    with located(str(path)):
        sheet = read_sheet(path, _AMPLITUDE)
        columns = _pair(sheet, "time", "amplitude")
        times, factors = sheet.values(*columns)
        for row in np.flatnonzero(np.diff(times) < 0):
            raise InputError(
                f"line {sheet.rows[row + 1].line}: the times are out of order: "
                f"{times[row + 1]:g} follows {times[row]:g}"
            )
        _check_units(path, sheet, *columns)
    return np.column_stack([times, factors])


def read_prony(path: Path, relaxes: str) -> tuple[Array, Array]:
    """The weights and the relaxation times."""
    with located(str(path)):
        sheet = read_sheet(path, _PRONY)
        if sheet.names or len(sheet.numeric) != 2:
            columns = _named(sheet, "weight", "relaxation time")
        else:
            possible = sheet.values(*sheet.numeric).sum(axis=1) <= 1 + 1e-10
            if possible.sum() != 1:
                raise InputError(
                    "it is not clear which column holds the weights; add the header weight,relaxation_time"
                )
            columns = sheet.numeric if possible[0] else sheet.numeric[::-1]
        weights, times = sheet.values(*columns)
        for row in np.flatnonzero((weights < 0) | (times <= 0)):
            raise InputError(f"line {sheet.rows[row].line}: a weight must not be negative, and a time must be positive")
        if "bulk weight" in sheet.columns:
            (bulk,) = sheet.values(sheet.columns["bulk weight"])
            if not np.allclose(bulk, weights if relaxes == "both" else 0, rtol=1e-9, atol=0):
                raise InputError(f"its bulk weights contradict relaxes = '{relaxes}'; give the material as branches")
        _check_units(path, sheet, columns[1], columns[0])
    return weights, times


@dataclass(frozen=True, eq=False)
class Curve:
    """A relaxation modulus against time or, if complex, storage + i loss against the angular frequency."""

    abscissae: Array
    moduli: np.ndarray
    time_unit: str = ""
    modulus_unit: str = ""


def read_curve(path: Path) -> Curve:
    with located(str(path)):
        sheet = read_sheet(path, _CURVE)
        if not sheet.columns.keys() & {"storage modulus", "loss modulus", "frequency", "angular frequency"}:
            columns = _named(sheet, "time", "modulus") if sheet.names else _pair(sheet, "time", "modulus")
            times, moduli = sheet.values(*columns)
            for row in np.flatnonzero((times < 0) | (moduli <= 0)):
                raise InputError(
                    f"line {sheet.rows[row].line}: a time must not be negative, and a modulus must be positive"
                )
            return Curve(times, moduli, *map(sheet.unit, columns))
        role = "angular frequency" if "angular frequency" in sheet.columns else "frequency"
        columns = _named(sheet, role, "storage modulus", "loss modulus")
        frequencies, storage, loss = sheet.values(*columns)
        for row in np.flatnonzero((frequencies <= 0) | (storage <= 0) | (loss < 0)):
            raise InputError(f"line {sheet.rows[row].line}: frequencies and moduli must be positive")
        unit, storage_unit, loss_unit = map(sheet.unit, columns)
        if storage_unit and loss_unit and storage_unit != loss_unit:
            raise InputError(f"the storage modulus is in {storage_unit}, but the loss modulus in {loss_unit}")
        return Curve(frequencies * _to_angular(path, role, unit), storage + 1j * loss, "s", storage_unit)


def _to_angular(path: Path, role: str, unit: str) -> float:
    if unit in _RADIANS_PER_CYCLE:
        return _RADIANS_PER_CYCLE[unit]
    if re.fullmatch(r"rad\W*_?s(ec)?(\W*1)?", unit.lower()) or (role != "frequency" and unit in ("", "1/s")):
        return 1.0
    if unit not in ("", "1/s"):
        raise InputError(f"the frequency is in '{unit}'; it must be in Hz, kHz, MHz or rad/s")
    log.warning(f"{path}: the frequency is taken to be in Hz; name the column omega if it is in rad/s")
    return 2 * math.pi


def _named(sheet: Sheet, *roles: str) -> list[int]:
    if missing := [role for role in roles if role not in sheet.columns]:
        found = f"the header has {', '.join(map(repr, sheet.names))}" if sheet.names else "there is no header"
        wanted = ",".join(role.replace(" ", "_") for role in roles)
        raise InputError(f"no column is named as the {missing[0]}: {found}. A header that works is {wanted}")
    return [sheet.columns[role] for role in roles]


def _pair(sheet: Sheet, *roles: str) -> list[int]:
    """Two columns by name. If there are only two, one name or their order settles it."""
    rest = [column for column in sheet.numeric if column not in sheet.columns.values()]
    if len(sheet.numeric) != 2 or len(rest) != sum(role not in sheet.columns for role in roles):
        return _named(sheet, *roles)
    return [sheet.columns[role] if role in sheet.columns else rest.pop(0) for role in roles]


def _check_units(path: Path, sheet: Sheet, time: int, factor: int) -> None:
    """A case has no units to convert to, so a unit that is easily overlooked is pointed out."""
    if "%" in sheet.unit(factor):
        raise InputError("a column is in per cent; give it as a fraction")
    if sheet.unit(time).lower() not in ("", "-", "s", "sec", "second", "seconds"):
        log.warning(f"{path}: its times are in {sheet.unit(time)} and are not converted; the case must use that unit")
