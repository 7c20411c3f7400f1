"""Delimited text as a header, units and columns of numbers."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from viscodg.io.files import read_text
from viscodg.support.errors import Array, InputError, shown

from .numbers import is_number, parse_all

#: For each role of a column, a pattern that its name matches, in lower case and without punctuation.
Roles = Mapping[str, str]

_DELIMITERS = (";", "\t", "|", " ", ",")
#: A spreadsheet's errors, such as #N/A, #DIV/0! and the ##### of a narrow column, are not comments.
_COMMENT = re.compile(r'^"?\s*(?!#(?:N/?[ADV]\b|[¡¿A-Z/0]+[!?]|#+"?[,;\t]\s*"?[-+.]?\d))(?:#|%|//|!|\*\*)+')
_TRAILING_UNIT = re.compile(
    r"(?i)(?:[ _/]|\sin\s)\s*(rad[/_ ]?s(?:ec)?|[mµμu]?s|sec(?:onds)?|min|h|[kmg]?(?:hz|pa)|psi|%)$"
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    is_comment: bool

    @property
    def numbers(self) -> int:
        return 0 if self.is_comment else sum(map(is_number, self.cells))


@dataclass(frozen=True)
class Sheet:
    """`columns` gives the position of each role that the header names."""

    rows: list[Row]
    delimiter: str
    names: list[str]
    units: list[str]
    columns: dict[str, int]

    @property
    def numeric(self) -> list[int]:
        """The positions of the columns that hold numbers."""
        return sorted({index for row in self.rows for index, cell in enumerate(row.cells) if is_number(cell)})

    def unit(self, column: int) -> str:
        return self.units[column] if column < len(self.units) else ""

    def values(self, *columns: int) -> Array:
        """One row of finite numbers for each of the columns."""
        cells = [(row.line, row.cells[at] if at < len(row.cells) else "") for row in self.rows for at in columns]
        for line, cell in cells:
            if not is_number(cell):
                raise InputError(f"line {line}: {shown(cell) if cell else 'an empty cell'} is not a number")
        values = parse_all(cells, self.delimiter)
        for (line, cell), value in zip(cells, values, strict=True):
            if not math.isfinite(value):
                raise InputError(f"line {line}: {shown(cell)} is not a finite number")
        return np.reshape(values, (-1, len(columns))).T


def read_sheet(path: Path, roles: Roles) -> Sheet:
    """The header is the line above the data that names the most roles. It may be a comment, or missing."""
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    filled = [(number, line) for number, line in lines if line.strip(' \t,;|"\u00a0')]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_row(*line, d).numbers >= 2 for line in filled[:500]))
    rows = [_row(*line, delimiter) for line in filled]
    first = next((index for index, row in enumerate(rows) if row.numbers >= 2 and is_number(row.cells[0])), None)
    if first is None:
        first = next((index for index, row in enumerate(rows) if row.numbers >= 2), None)
    if first is None:
        raise InputError("there is no row with at least two numbers")
    data = [row for row in rows[first:] if not row.is_comment]
    width = len(data[0].cells)

    # A comment need not keep to the delimiter of the data.
    candidates = [
        (index, row)
        for index in range(first)
        for row in (_row(*filled[index], d) for d in (_DELIMITERS if rows[index].is_comment else [delimiter]))
        if not row.numbers and (len(row.cells) == width if row.is_comment else len(row.cells) >= 2)
    ]
    scored = [(len(_identify(row.cells, roles)), not row.is_comment, index, row) for index, row in candidates]
    named, plain, position, header = max(scored, key=lambda entry: entry[:3], default=(0, False, -1, None))
    names, units = [], []
    between = [row for row in rows[position + 1 : first] if not row.is_comment]
    if header is not None and (named or plain):
        names, units = header.cells, [_name_and_unit(cell)[1] for cell in header.cells]
    else:
        between = between[-1:]
    for row in between:
        if any(is_number(cell) and cell != "1" for cell in row.cells) or re.match(r"[+-]?\d", "".join(row.cells[1:])):
            data.insert(0, row)  # a faulty row of data, which `values` reports
        elif names:
            listed = [cell.strip("()[] ") for cell in row.cells]
            units = [(listed[at] if at < len(listed) else "") or unit for at, unit in enumerate(units)]
    for row in data:
        if any(map(is_number, row.cells[len(names) or width :])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} columns, not {len(names) or width}; "
                "a table with decimal commas needs semicolons between its columns"
            )
    columns = {}
    for role, matches in _identify(names, roles).items():
        matches = [at for at in matches if names[at] != "T" and not re.fullmatch(r".?[CKF]", units[at])] or matches
        if len(matches) > 1:
            raise InputError(f"the columns {' and '.join(repr(names[at]) for at in matches)} could each be the {role}")
        columns[role] = matches[0]
    return Sheet(data, delimiter, names, units, columns)


def _row(number: int, line: str, delimiter: str) -> Row:
    text, is_comment = _COMMENT.subn(lambda match: '"' * match[0].startswith('"'), line.lstrip(" "))
    text = re.sub(r"\s+#.*", "", text)
    if delimiter == " ":
        # A unit in brackets stays with its name.
        text = re.sub(r" (?=[(\[][^()\[\]]*[)\]])(?<=[^)\]] )", "", " ".join(text.split()))
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, bool(is_comment))


def _name_and_unit(cell: str) -> tuple[str, str]:
    text = re.sub(r"(?<=\w)\([tfwω]\)", "", cell.strip())  # the argument in E(t)
    match = re.search(r"[(\[]([^()\[\]]*)[)\]]$", text) or _TRAILING_UNIT.search(text)
    name, unit = (text[: match.start()], match[1].strip()) if match else (text, "")
    name = unicodedata.normalize("NFKC", name).lower().translate({0x2032: "'", 0x2019: "'", 0x22: "''", 0x201D: "''"})
    return re.sub(r"[\W_]", lambda mark: mark[0] if mark[0] == "'" else "", name), unit


def _identify(cells: Sequence[str], roles: Roles) -> dict[str, list[int]]:
    names = [_name_and_unit(cell)[0] for cell in cells]
    found = {
        role: [at for at, name in enumerate(names) if re.fullmatch(pattern, name)] for role, pattern in roles.items()
    }
    return {role: matches for role, matches in found.items() if matches}
