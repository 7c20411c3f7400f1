"""The [[material]] tables of a case file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from viscodg.io.tables.columns import read_prony
from viscodg.materials.laws import Branch, Material
from viscodg.materials.stiffness import Anisotropic, Isotropic, Stiffness
from viscodg.support.errors import InputError, choice, located

from . import keys
from .sections import Section, entries, file_path

#: The sets of keys that make a material.
_LAWS = {
    "elastic": ("long_term",),
    "Zener": ("long_term", "instantaneous", "relaxation_time"),
    "Maxwell branches": ("long_term", "branches"),
    "Prony series": ("instantaneous", "prony", "relaxes"),
}


def read_material(value: object, folder: Path) -> Material:
    """The material of a table, in which the name of a Prony file is replaced by its rows."""
    table = keys.MATERIAL.read(value)
    given = [key for key in table if any(key in law for law in _LAWS.values())]
    if not any(set(given) == set(law) for law in _LAWS.values()):
        laws = "; ".join(f"{', '.join(law)} ({name})" for name, law in _LAWS.items())
        raise InputError(f"{' and '.join(given) or 'nothing'} is given, but a material needs one of: {laws}")
    common = {key: table[key] for key in ("density", "region") if key in table}
    moduli: Section = {}
    for key in {"long_term", "instantaneous"} & table.keys():
        with located(key):
            moduli[key] = _stiffness(keys.STIFFNESS.read(table[key]))
    if "prony" in table:
        relaxes = choice("relaxes", table["relaxes"], ("shear", "both"))
        with located("prony"):
            weights, times = read_prony(file_path(folder, "prony", table["prony"]), relaxes)
        table["prony"] = np.column_stack([weights, times]).tolist()
        return Material.prony(**moduli, weights=weights, relaxation_times=times, relaxes=relaxes, **common)
    if "relaxation_time" in table:
        return Material.zener(**moduli, relaxation_time=table["relaxation_time"], **common)
    branches = []
    for number, entry in enumerate(entries(table.get("branches", [])), start=1):
        with located(f"branch {number}"):
            constants = dict(keys.BRANCH.read(entry))
            time = constants.pop("relaxation_time")
            if constants.keys() in ({"shear"}, {"bulk"}):
                constants = {"shear": 0, "bulk": 0, **constants}
            branches.append(Branch(_stiffness(constants), time))
    return Material(moduli["long_term"], branches, **common)


def _stiffness(constants: Section) -> Stiffness:
    if "voigt" not in constants:
        return Isotropic(**constants)
    if len(constants) > 1:
        raise InputError("voigt cannot be combined with other moduli")
    return Anisotropic(constants["voigt"])
