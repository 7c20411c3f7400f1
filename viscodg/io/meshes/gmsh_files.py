"""Gmsh's .msh files.

Version 4 is read by Gmsh, because meshio drops overlapping and untagged groups there. Version 2 is read by meshio,
because Gmsh widens an element's physical tag to its whole entity there.
"""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from viscodg.io.files import decode, read_bytes
from viscodg.support.errors import InputError

from .meshio_files import library_read, numbered_groups
from .raw_mesh import Block, RawMesh


def read_msh(path: Path) -> RawMesh:
    data = read_bytes(path)
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:4096]):
        data = "".join(line.strip() + "\n" for line in decode(data).split("\n") if line.strip()).encode()
    header = re.search(rb"^\$MeshFormat\s+([24])", data[:4096], re.MULTILINE)
    if header is None:
        raise InputError("this is not a Gmsh mesh of format 2 or 4: it has no such $MeshFormat section")
    end = data.rfind(b"$EndElements")
    if end < 0:
        raise InputError("the file is truncated: it has no $EndElements")
    # A copy under a name of our own, from $MeshFormat on: Gmsh would run any other file, or one beside it, as a script.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data[header.start() : end] + b"$EndElements\n")
        return _read_version_2(copy, data) if header[1] == b"2" else _read_version_4(copy)


def _read_version_2(path: Path, data: bytes) -> RawMesh:
    mesh = library_read("gmsh", path)
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0].decode(errors="replace")
    names = {(int(own), int(number)): name for own, number, name in re.findall(r'(\d)\s+(\d+)\s+"(.+)"', section)}
    blocks = [Block(block.type, block.data) for block in mesh.cells]
    for block, tags in zip(blocks, mesh.cell_data.get("gmsh:physical", ()), strict=False):
        numbered_groups(block, np.abs(tags), names, untagged=0)
    return RawMesh(mesh.points, blocks, names)


def _read_version_4(path: Path) -> RawMesh:
    """In a process of its own, since Gmsh may crash on a damaged file and the caller may be using Gmsh too."""
    code = "import sys; from viscodg.io.meshes.gmsh_files import convert; convert(sys.argv[1])"
    search = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
    child = subprocess.run(
        [sys.executable, "-P", "-c", code, path],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(search)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().splitlines()[-1:] or ["the file is damaged"]
        raise InputError(f"Gmsh cannot read it: {cause[0].removeprefix('Exception: ').replace(str(path), 'the file')}")
    return pickle.loads(path.with_suffix(".pickle").read_bytes())


def convert(path: str) -> None:
    with session() as gmsh:
        gmsh.merge(path)
        Path(path).with_suffix(".pickle").write_bytes(pickle.dumps(current_model(gmsh)))


@contextmanager
def session() -> Iterator[Any]:
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()


def current_model(gmsh: Any) -> RawMesh:
    model = gmsh.model
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    names = {
        (own, number): model.getPhysicalName(own, number) or str(number) for own, number in model.getPhysicalGroups()
    }
    blocks = []
    for own, entity in model.getEntities():
        groups = [names[own, abs(number)] for number in model.getPhysicalGroupsForEntity(own, entity)]
        for kind, elements, nodes in zip(*model.mesh.getElements(own, entity), strict=True):
            rows = np.searchsorted(tags[order], nodes).reshape(len(elements), -1)
            blocks.append(
                Block(model.mesh.getElementProperties(kind)[0], rows, dict.fromkeys(groups, np.arange(len(rows))))
            )
    return RawMesh(coordinates.reshape(-1, 3)[order], blocks, names)
