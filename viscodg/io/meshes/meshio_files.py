"""VTU, XDMF and MED files, read by meshio."""

from __future__ import annotations

import io
import warnings
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from viscodg.support.errors import Array, Indices, InputError

from .raw_mesh import Block, RawMesh

#: The cell arrays in which common programs keep the number of a group.
_GROUP_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "cellentityids",
    "materialids",
    "mat_id",
    "name_to_read",
    "region",
    "material",
)
_MOST_GROUPS = 1000


def library_read(module: str, source: Any) -> Any:
    import meshio

    remarks = io.StringIO()
    try:
        with redirect_stderr(remarks), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = getattr(meshio, module).read(str(source) if isinstance(source, Path) else source)
    except Exception as error:  # meshio meets a damaged file with whatever error its parser happens on
        detail = f"{type(error).__name__}: {error}".rstrip(": ")
        raise InputError(f"the file is damaged or truncated, or is no {module} mesh ({detail[:200]})") from None
    if "cannot handle" in " ".join(remarks.getvalue().split()):
        raise InputError("it has cells of an unsupported type: remesh with triangles or tetrahedra")
    return mesh


def numbered_groups(block: Block, tags: Array, names: dict[tuple[int, int], str], untagged: int | None = None) -> None:
    """Put each element into the group of its tag, and enter the groups that have no name in `names`."""
    for number in np.unique(tags).astype(int).tolist():
        if number != untagged:
            _join(block.groups, names.setdefault((block.shape[0], number), str(number)), np.flatnonzero(tags == number))


def _join(groups: dict[str, Indices], name: str, members: Indices) -> None:
    if len(members):
        groups[name] = np.union1d(groups.get(name, members), members).astype(np.int64)


def read_tagged(module: str, path: Path) -> RawMesh:
    """Groups come from the cell arrays of whole numbers: by number from the main one, else as 'ARRAY=NUMBER'."""
    mesh = library_read(module, path)
    blocks = [
        Block(block.type, np.asarray(block.data if block.dim < 3 or "poly" not in block.type else [[0]]))
        for block in mesh.cells
    ]
    arrays = {}
    for name, parts in mesh.cell_data.items():
        values = np.concatenate([np.ravel(part) for part in parts])
        is_scalar = len(values) == sum(len(block.nodes) for block in blocks) and name != "gmsh:geometrical"
        if (
            is_scalar
            and np.isfinite(values).all()
            and not (values % 1).any()
            and len(np.unique(values)) <= _MOST_GROUPS
        ):
            arrays[name] = [np.ravel(part) for part in parts]
    usual = [name for known in _GROUP_ARRAYS for name in arrays if name.lower() == known]
    main = next(iter(usual or (arrays if len(arrays) == 1 else ())), None)
    names = {(int(tag[1]), int(tag[0])): name for name, tag in mesh.field_data.items() if np.shape(tag) == (2,)}
    for name, parts in arrays.items():
        for block, tags in zip(blocks, parts, strict=True):
            if name == main:
                numbered_groups(block, tags, names)
            else:
                block.groups.update({f"{name}={tag:.0f}": np.flatnonzero(tags == tag) for tag in np.unique(tags)})
    return RawMesh(mesh.points, blocks, names)


def read_med(path: Path) -> RawMesh:
    """Each element and node has a family, and each family lists the groups that it is in."""
    mesh = library_read("med", path)

    def groups(tags: Any, families: dict[int, list[str]]) -> dict[str, Indices]:
        found: dict[str, Indices] = {}
        for family, names in families.items():
            for name in names:
                _join(found, name, np.flatnonzero(tags == family))
        return found

    tags = mesh.cell_data.get("cell_tags", [None] * len(mesh.cells))
    blocks = [
        Block(block.type, block.data, groups(own, mesh.cell_tags)) for block, own in zip(mesh.cells, tags, strict=True)
    ]
    return RawMesh(mesh.points, blocks, node_sets=groups(mesh.point_data.get("point_tags"), mesh.point_tags))


def read_sets(mesh: Any) -> RawMesh:
    """A meshio mesh whose groups are its cell sets and point sets."""
    blocks = [Block(block.type, block.data) for block in mesh.cells]
    for name, parts in mesh.cell_sets.items():
        for block, rows in zip(blocks, parts, strict=False):
            _join(block.groups, name, rows)
    return RawMesh(mesh.points, blocks, node_sets=dict(mesh.point_sets))
