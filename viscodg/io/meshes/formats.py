"""Reading a mesh file of any supported format."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from viscodg.io.files import read_bytes
from viscodg.mesh.mesh import Mesh
from viscodg.support.errors import InputError, located

from .abaqus_files import read_inp
from .gmsh_files import read_msh
from .meshio_files import read_med, read_tagged
from .raw_mesh import RawMesh, to_mesh

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_msh,
    ".inp": read_inp,
    ".vtu": partial(read_tagged, "vtu"),
    ".xdmf": partial(read_tagged, "xdmf"),
    ".xmf": partial(read_tagged, "xdmf"),
    ".med": read_med,
}


def read_mesh(path: str | Path) -> Mesh:
    """A Gmsh (.msh), Abaqus (.inp), VTU, XDMF or MED mesh with its regions and boundaries.

    Quadrilaterals are cut in two, and cells of higher order use their corners. A node set becomes the boundary of
    the outer facets all of whose corners it holds.
    """
    path = Path(path)
    with located(str(path)):
        if path.suffix.lower() not in _READERS:
            advice = "; mesh it first with `gmsh -2` or `gmsh -3`" if path.suffix in (".geo", ".step", ".stp") else ""
            raise InputError(f"a mesh file must end in one of {', '.join(_READERS)}{advice}")
        if not read_bytes(path):
            raise InputError("the file is empty")
        return to_mesh(_READERS[path.suffix.lower()](path))
