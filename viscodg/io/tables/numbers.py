"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from viscodg.support.errors import InputError

_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,]*\d|\d|\.\d+)\.?(?:e[+-]?\d+)?|nan|inf(?:inity)?)")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?")


def tidy(cell: str) -> str:
    """Without padding, typographic signs, Fortran's D, or spaces and apostrophes between thousands."""
    text = re.sub(r"\s+", " ", cell).strip().lower().replace("\u2212", "-").replace("\u2013", "-")
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d+$)", "e", text)
    return re.sub(r"[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(tidy(cell)) is not None


def _readings(text: str) -> dict[str, float]:
    """The value for each decimal mark with which the text is well formed."""
    readings = {}
    for mark, other in (".,", ",."):
        grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d+)?", text)
        if (grouped or other not in text) and text.count(mark) <= 1:
            readings[mark] = float(text.replace(other, "").replace(mark, "."))
    return readings


def parse_all(cells: Iterable[tuple[int, str]], delimiter: str) -> list[float]:
    """The values of (line, cell) pairs. One decimal mark must serve them all, and 1,234 alone does not settle it."""
    entries = [(line, cell.strip(), _readings(tidy(cell))) for line, cell in cells]
    marks = {".", ","}
    for line, cell, readings in entries:
        marks &= readings.keys()
        if not marks:
            raise InputError(f"line {line}: '{cell}' is malformed, or has another decimal mark than the lines above")
    doubtful = [(line, cell) for line, cell, readings in entries if len({repr(readings[mark]) for mark in marks}) > 1]
    mark = min(marks) if len(marks) == 1 or delimiter == ";" else "."  # the comma sorts first
    for line, cell in doubtful:
        if mark not in cell:
            raise InputError(
                f"line {line}: in '{cell}' the mark may separate decimals or thousands; "
                "save the table without thousands separators, with decimal points and commas between columns"
            )
    return [readings[mark] for _, _, readings in entries]
