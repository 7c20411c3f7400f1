"""Keeping MPI ranks in step: shared errors, work on one rank, and messages from one rank."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .errors import Array, InputError, SolveError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Result = TypeVar("Result")


def world() -> Intracomm:
    from mpi4py import MPI

    return MPI.COMM_WORLD


def is_first_rank() -> bool:
    """True on rank 0, and wherever MPI has not been started."""
    return "mpi4py.MPI" not in sys.modules or world().rank == 0


class _Log(logging.LoggerAdapter):
    """Messages from rank 0. Warnings are recorded on every rank, however quiet the logger has been made."""

    def __init__(self, logger: logging.Logger) -> None:
        super().__init__(logger)
        logger.addFilter(lambda record: is_first_rank())
        self.records: list[list[str]] = []

    def warning(self, msg: object, *args: object, **options: Any) -> None:
        for texts in self.records:
            if str(msg) not in texts:
                texts.append(str(msg))
        super().warning(msg, *args, **options)


log = _Log(logging.getLogger("viscodg"))


@contextmanager
def recorded(warnings: list[str]) -> Iterator[None]:
    """Add the text of each new warning within the block to the list."""
    log.records.append(warnings)
    try:
        yield
    finally:
        log.records.pop()


@contextmanager
def shared_errors(comm: Intracomm) -> Iterator[None]:
    """Raise on every rank an expected error that any rank meets. The block must not communicate."""
    caught = None
    try:
        yield
    except (InputError, SolveError, OSError) as error:
        caught = error
    for other in comm.allgather(caught) if comm.size > 1 else [caught]:
        if other is not None:
            raise other


def may_close(comm: Intracomm, error: BaseException | None) -> bool:
    """Closing is collective. After an error that may be this rank's alone, it would wait for the others for ever."""
    return error is None or isinstance(error, InputError | SolveError) or comm.size == 1


def on_first_rank(comm: Intracomm, work: Callable[[], Result]) -> Result:
    """Do `work` on rank 0 and give its result, or its error, to every rank."""
    result = None
    with shared_errors(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def total(comm: Intracomm, local: Array) -> Array:
    """The sum of an array over all ranks."""
    if comm.size == 1:
        return local
    result = np.empty(np.shape(local), dtype=np.result_type(local, float))
    comm.Allreduce(np.ascontiguousarray(local, dtype=result.dtype), result)
    return result
