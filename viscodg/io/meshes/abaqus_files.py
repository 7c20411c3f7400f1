"""Abaqus input files.

meshio reads a plain dialect: one block of nodes, a few element types, and sets that list their members. It misreads
most else without a word, so a deck is first rewritten in that dialect, and what cannot be is refused.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from viscodg.io.files import read_text
from viscodg.support.errors import InputError, located

from .meshio_files import library_read, read_sets
from .raw_mesh import RawMesh

#: A keyword, its parameters and its lines of data.
Card = tuple[str, dict[str, str], list[list[str]]]

#: meshio's name for each shape, by dimension and number of nodes.
_TYPES = {(1, 2): "T3D2", (1, 3): "T3D3", (2, 3): "CPS3", (2, 4): "CPS4", (2, 6): "CPE6", (2, 8): "S8R"}
_TYPES |= {(3, 4): "C3D4", (3, 10): "C3D10", (3, 6): "C3D6", (3, 8): "C3D8", (3, 15): "C3D15", (3, 20): "C3D20"}
_FAMILIES = {1: r"T[23]D", 2: r"CPS|CPEG?|DC2D|M3D|R3D|SFM3D|STRI|S", 3: r"D?C3D"}
_TETRAHEDRON_FACES = ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0))
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_FLATTEN = "Write the deck without parts and assemblies, with every node and element listed"


def read_inp(path: Path) -> RawMesh:
    deck = _Deck()
    for keyword, parameters, rows in _cards(_lines(path, 0)):
        with located(f"*{keyword}"):
            try:
                deck.add(keyword, parameters, rows)
            except InputError:
                raise
            except (ValueError, KeyError, IndexError, TypeError) as error:
                raise InputError(f"the data are damaged, or name something that is not defined: {error}") from None
    raw = read_sets(library_read("abaqus", io.StringIO(deck.plain())))
    for block in raw.blocks:
        groups = {deck.names["ELSET"][int(number)]: rows for number, rows in block.groups.items()}
        block.groups.clear()
        block.groups.update(groups)
    return replace(raw, node_sets={deck.names["NSET"][int(number)]: nodes for number, nodes in raw.node_sets.items()})


def _lines(path: Path, depth: int) -> Iterator[str]:
    if depth > 10:
        raise InputError("*INCLUDE leads in a circle")
    for line in map(str.strip, read_text(path).split("\n")):
        if included := re.fullmatch(r'\*INCLUDE\s*,\s*INPUT\s*=\s*"?(.*?)"?', line, re.IGNORECASE):
            with located(included[1]):
                yield from _lines(path.parent / included[1], depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(lines: Iterator[str]) -> list[Card]:
    cards: list[Card] = []
    for line in lines:
        entries = [entry.strip().strip('"') for entry in line.rstrip(",").split(",")]
        if line.startswith("*"):
            cards.append((" ".join(entries.pop(0)[1:].upper().split()), {}, []))
        elif not cards:
            continue
        elif cards[-1][2] or "=" not in line:
            cards[-1][2].append(entries)
            continue
        for name, _, value in (entry.partition("=") for entry in entries):
            cards[-1][1][name.strip().upper()] = value.strip().strip('"')
    return cards


class _Deck:
    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, tuple[tuple[int, int], list[int]]] = {}
        self.faces: list[tuple[str, list[int]]] = []
        self.sets: dict[str, dict[str, list[int]]] = {"NSET": {}, "ELSET": {}}
        self.names: dict[str, list[str]] = {}
        self._seen: set[str] = set()

    def add(self, keyword: str, parameters: dict[str, str], rows: list[list[str]]) -> None:
        if keyword in ("PART", "INSTANCE") and (keyword in self._seen or rows):
            raise InputError(f"several parts or instances, or one that is moved, are not supported. {_FLATTEN}")
        self._seen.add(keyword)
        indirect = keyword in ("NODE", "ELEMENT", "NSET") and (
            "INPUT" in parameters or parameters.get("SYSTEM", "R") != "R"
        )
        if (keyword in _GENERATORS and rows) or indirect:
            raise InputError(f"generated, transformed or external data are not supported. {_FLATTEN}")
        if keyword == "NODE":
            for number, *coordinates in rows:
                values = [float(entry.upper().replace("D", "E") or 0) for entry in coordinates[:3]]
                self.nodes[int(number)] = [*values, 0.0, 0.0, 0.0][:3]
            if "NSET" in parameters:
                self._set("NSET", parameters["NSET"]).extend(int(row[0]) for row in rows)
        elif keyword == "ELEMENT":
            self._add_elements(parameters, [int(entry) for row in rows for entry in row if entry])
        elif keyword in self.sets:
            members = [member for row in rows for member in self._listed(keyword, row, "GENERATE" in parameters)]
            if keyword == "NSET" and "ELSET" in parameters:
                members += [node for n in self._listed("ELSET", [parameters["ELSET"]]) for node in self.elements[n][1]]
            self._set(keyword, parameters[keyword]).extend(members)
        elif keyword == "SURFACE" and parameters.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self._add_faces(parameters["NAME"], rows)

    def _add_elements(self, parameters: dict[str, str], numbers: list[int]) -> None:
        name = parameters["TYPE"].upper()
        matches = [(own, re.match(rf"(?:{family})(\d\d?)", name)) for own, family in _FAMILIES.items()]
        shape = next(((own, 6 if name == "STRI65" else int(match[1])) for own, match in matches if match), (0, 0))
        if shape not in _TYPES:
            raise InputError(
                f"elements of type {name} are not supported: remesh with plane (CPE, CPS) or C3D4 elements"
            )
        width = shape[1] + 1
        if len(numbers) % width:
            raise InputError(f"an element of type {name} lacks some of its nodes: the file is truncated or damaged")
        self.elements.update({numbers[i]: (shape, numbers[i + 1 : i + width]) for i in range(0, len(numbers), width)})
        if "ELSET" in parameters:
            self._set("ELSET", parameters["ELSET"]).extend(numbers[::width])

    def _add_faces(self, name: str, rows: list[list[str]]) -> None:
        """A surface that names no faces is left out, so that it is not taken for a part of itself."""
        if not all(len(row) > 1 and re.fullmatch(r"[Ss][1-6]", row[1]) for row in rows):
            return
        for elements, face, *_ in rows:
            side = int(face[1]) - 1
            for (dimension, count), nodes in map(self.elements.__getitem__, self._listed("ELSET", [elements])):
                edge = (side, (side + 1) % (3 if count in (3, 6) else 4))
                self.faces.append(
                    (name, [nodes[i] for i in (edge if dimension == 2 else _TETRAHEDRON_FACES[side % 4])])
                )

    def _set(self, kind: str, name: str) -> list[int]:
        """Abaqus ignores the case of names."""
        known = {other.upper(): other for other in self.sets[kind]}
        return self.sets[kind].setdefault(known.get(name.upper(), name), [])

    def _listed(self, kind: str, row: list[str], generate: bool = False) -> list[int]:
        if generate:
            first, last, stride = map(int, [*row, "1"][:3])
            defined = self.nodes if kind == "NSET" else self.elements
            return [number for number in defined if number in range(first, last + 1, stride)]
        members: list[int] = []
        for entry in filter(None, row):
            label = entry.rpartition(".")[2] if "INSTANCE" in self._seen else entry
            members += (
                [int(label)] if label.isdigit() else {k.upper(): v for k, v in self.sets[kind].items()}[label.upper()]
            )
        return members

    def plain(self) -> str:
        """The deck in meshio's dialect, with sets numbered as in `names`."""
        if not self.elements:
            raise InputError("the file has no *ELEMENT data")
        for number, (name, nodes) in enumerate(self.faces, start=max(self.elements) + 1):
            self.elements[number] = ((len(nodes) - 1, len(nodes)), nodes)
            self._set("ELSET", name).append(number)
        lines = ["*NODE", *(",".join(map(repr, [number, *place])) for number, place in self.nodes.items())]
        for shape in dict.fromkeys(shape for shape, _ in self.elements.values()):
            lines.append(f"*ELEMENT, TYPE={_TYPES[shape]}")
            lines += [",".join(map(str, [n, *nodes])) for n, (own, nodes) in self.elements.items() if own == shape]
        for kind, sets in self.sets.items():
            self.names[kind] = [name for name, members in sets.items() if members and not name.startswith("_")]
            for index, name in enumerate(self.names[kind]):
                lines += [f"*{kind}, {kind}={index}", ",".join(map(str, sets[name]))]
        return "\n".join(lines) + "\n"
