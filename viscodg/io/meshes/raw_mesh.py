"""A mesh as a file holds it, and its reduction to triangles or tetrahedra with named groups."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from viscodg.mesh.geometry import row_numbers
from viscodg.mesh.mesh import Mesh
from viscodg.support.errors import Array, Indices, InputError
from viscodg.support.parallel import log

#: The dimension and the number of corners of each shape, by the start of its name in meshio, VTK or Gmsh.
_SHAPES = {"vertex": (0, 1), "point": (0, 1), "line": (1, 2), "curve": (1, 2), "triangle": (2, 3), "quad": (2, 4)}
_SHAPES |= {"tetra": (3, 4), "hexa": (3, 8), "wedge": (3, 6), "prism": (3, 6), "pyramid": (3, 5), "polyhedron": (3, 0)}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one type, corners first, and the rows that belong to each group."""

    kind: str
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        name = re.sub("^vtk_(lagrange|bezier)_", "", self.kind.lower())
        if name.startswith("polygon") and self.nodes.shape[1] in (3, 4):
            return 2, self.nodes.shape[1]
        for start, shape in _SHAPES.items():
            if name.startswith(start):
                return shape
        raise InputError(f"cells of type '{self.kind}' are not supported: remesh with triangles or tetrahedra")


@dataclass(frozen=True, eq=False)
class RawMesh:
    points: Array
    blocks: list[Block]
    #: The name of each numbered group, by dimension and number.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, Indices] = field(default_factory=dict)


def to_mesh(raw: RawMesh) -> Mesh:
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dimension = max((block.shape[0] for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "the file has no surface or volume cells. If it has physical groups, Gmsh saves only their elements: "
            "add a Physical Surface or Volume"
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(raw.points) for block in blocks):
        raise InputError("an element refers to a node that does not exist")
    solids = [block for block in blocks if block.shape[0] == dimension]
    for block in solids:
        if dimension == 3 and block.shape[1] != 4:
            raise InputError(
                f"the mesh has cells of type '{block.kind}', and in 3D only tetrahedra are supported. Remesh with "
                "them: in Gmsh, remove Recombine from Extrude and set Mesh.RecombineAll = 0; in Abaqus, use C3D4"
            )
    if any(block.nodes.shape[1] > block.shape[1] for block in solids):
        log.warning("the mesh has cells of higher order: only their corners are used, so curved edges become straight")
    points = _coordinates(raw.points, solids, dimension)
    cells, regions = _cells(points, solids)
    boundaries: dict[str, list[Indices]] = defaultdict(list)
    for block in blocks:
        for name, rows in block.groups.items() if block.shape == (dimension - 1, dimension) else ():
            boundaries[name].append(block.nodes[rows, :dimension])
    mesh = Mesh(
        points,
        cells,
        regions=regions,
        boundaries={name: np.vstack(parts) for name, parts in boundaries.items()},
        region_numbers={number: name for (own, number), name in raw.names.items() if own == dimension},
        boundary_numbers={number: name for (own, number), name in raw.names.items() if own == dimension - 1},
    )
    _warn_of_cracks(mesh)
    if not raw.node_sets:
        return mesh
    outer = mesh.geometry.side_points(mesh.geometry.exterior)
    spanned = {name: outer[np.isin(outer, nodes).all(axis=1)] for name, nodes in raw.node_sets.items()}
    return replace(mesh, boundaries={**spanned, **mesh.boundaries})


def _coordinates(points: Array, solids: list[Block], dimension: int) -> Array:
    points = np.asarray(points, dtype=float)
    used = points[np.unique(np.concatenate([block.nodes.ravel() for block in solids]))]
    if not np.isfinite(used).all():
        raise InputError("a coordinate of the mesh is not finite")
    if points.shape[1] > dimension and np.ptp(used[:, 2]) > 1e-8 * np.ptp(used, axis=0).max():
        raise InputError(
            "the mesh is a surface that is not parallel to the x-y plane. For a 3D body, mesh its volume (and add a "
            "Physical Volume in Gmsh); for a 2D one, draw it in the x-y plane"
        )
    return points[:, :dimension]


def _cells(points: Array, solids: list[Block]) -> tuple[Indices, dict[str, Indices]]:
    """The simplices and their regions. An element that is listed once for each of its groups counts once."""
    cells: list[Indices] = []
    regions: dict[str, list[Indices]] = defaultdict(list)
    for corners in sorted({block.shape[1] for block in solids}):
        alike = [block for block in solids if block.shape[1] == corners]
        nodes = np.vstack([block.nodes[:, :corners] for block in alike]).astype(np.int64)
        _, first, copy_of = np.unique(row_numbers(np.sort(nodes, axis=1)), return_index=True, return_inverse=True)
        kept = np.sort(first)
        pieces = nodes[kept, None] if corners == points.shape[1] + 1 else _halves(points, nodes[kept])
        numbers = sum(map(len, cells)) + np.arange(pieces[..., 0].size).reshape(len(kept), -1)
        numbers = numbers[np.searchsorted(kept, first[copy_of])]
        for block, start in zip(alike, np.cumsum([0, *(len(block.nodes) for block in alike)]), strict=False):
            for name, rows in block.groups.items():
                regions[name].append(numbers[start + rows].ravel())
        cells.append(pieces.reshape(-1, pieces.shape[-1]))
    return np.vstack(cells), {name: np.concatenate(parts) for name, parts in regions.items()}


def _halves(points: Array, quadrilaterals: Indices) -> Indices:
    """Two triangles for each, cut along the diagonal that leaves the more even areas."""
    cuts = quadrilaterals[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    evenness = np.linalg.det(points[cuts[..., 1:]] - points[cuts[..., :1]]).prod(axis=-1)
    second = evenness[:, 1] > evenness[:, 0] + 1e-6 * np.abs(evenness[:, 0])
    return cuts[np.arange(len(cuts)), second.astype(int)]


def _warn_of_cracks(mesh: Mesh) -> None:
    shape = mesh.geometry
    surface = mesh.points[np.unique(shape.side_points(shape.exterior))]
    twins = len(surface) - 1 - row_numbers(np.round(surface / (1e-9 * shape.diameter)).astype(np.int64)).max()
    advice = "If the parts are bonded, merge their nodes (in Gmsh: BooleanFragments or Coherence)"
    if shape.bodies.max():
        log.warning(f"the mesh has {shape.bodies.max() + 1} separate bodies, which do not act on one another. {advice}")
    elif twins:
        log.warning(f"{twins} nodes coincide with others, which leaves a crack that is free of traction. {advice}")
