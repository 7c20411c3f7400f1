"""What all analyses do alike with their directory: claim it, write frames to it, and record how they ended."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from viscodg.io.files import writing
from viscodg.methods.discretisation import Discretisation
from viscodg.support.errors import InputError, SolveError, WriteError
from viscodg.support.parallel import log, on_first_rank

from .checkpoints import read_header
from .history import check_history
from .paraview import Frame, write_frame, write_index
from .run_directory import RunDirectory

if TYPE_CHECKING:
    from viscodg.methods.base import Method

Header = dict[str, Any]


def earlier_run(directory: RunDirectory, restart: bool, overwrite: bool) -> Header | None:
    """The header of the checkpoint to go on from, if any."""
    if restart and directory.checkpoint.exists():
        header = read_header(directory.checkpoint)
        check_history(directory.history, *header["history"])
        for name, kept in header.get("lines", {}).items():
            check_history(directory.line(name), *kept)
        return header
    if restart:
        # The first checkpoint follows the first row, so a run that was killed before it has nothing to lose.
        if directory.history.exists() and directory.history.read_bytes().count(b"\n") > 2:
            raise InputError(f"{directory.path} holds results but no checkpoint; --overwrite starts again")
    elif directory.results() and not overwrite:
        raise InputError(
            f"{directory.path} holds the results of an earlier run; "
            "use --restart to go on, --overwrite to replace them, or another --output"
        )
    return None


def begin(
    directory: RunDirectory, discretisation: Discretisation, comm: Any, header: Header | None, found: Callable[[], Any]
) -> None:
    """Take the directory, which its owner must release. `found` looks for the `header` again."""
    on_first_rank(comm, directory.acquire)
    if on_first_rank(comm, found) != header:
        raise InputError(f"{directory.path}: another run has just written to this directory")
    if any(str(directory.viewers) in str(value) for value in discretisation.solver.options.values()):
        on_first_rank(comm, lambda: directory.viewers.mkdir(exist_ok=True))
    log.info(f"setting up {discretisation.unknowns:,} unknowns; a first run also compiles its kernels")


@contextmanager
def failures_recorded(record: Callable[[str], None], directory: RunDirectory, comm: Any) -> Iterator[None]:
    """`record` writes run.json with a status."""
    try:
        yield
    except (InputError, SolveError, WriteError) as error:  # all ranks meet these together
        try:
            record(f"failed: {error}")
        except WriteError:
            on_first_rank(comm, directory.mark_failed)
        raise
    except BaseException:
        if comm.rank == 0:
            directory.mark_failed()
        raise


def settings_of(method: Method) -> Header:
    """For run.json."""
    discretisation = method.spaces.discretisation
    return {
        "method": discretisation.method,
        "cells": len(discretisation.model.mesh.cells),
        "unknowns": discretisation.unknowns,
        "ranks": method.spaces.comm.size,
        "solver": method.solver_options(),
    }


def write_fields(directory: RunDirectory, files: Sequence[tuple[float, str]], frame: Frame) -> None:
    """As the last of the files of the index."""
    path = directory.path / files[-1][1]
    with writing(path.parent):
        path.parent.mkdir(exist_ok=True)
    write_frame(path, frame)
    write_index(directory.index, files)
