"""`viscodg run`: from a case file to a directory of results, with restarts."""

from __future__ import annotations

import json
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from viscodg.io.case.identity import identity
from viscodg.io.case.reader import Case, read_case
from viscodg.io.case.sections import Section
from viscodg.io.files import writing
from viscodg.io.results.checkpoints import read_header, restore, write_checkpoint
from viscodg.io.results.history import Columns, History, check_history, plot_history
from viscodg.io.results.paraview import snapshot, write_index, write_snapshot
from viscodg.io.results.run_directory import RunDirectory
from viscodg.support.errors import InputError, SolveError, located
from viscodg.support.parallel import log, on_first_rank, shared_errors, world
from viscodg.support.versions import require_firedrake

from .progress import Progress
from .shell import say


def run(path: Path, output: Path, restart: bool, overwrite: bool) -> int:
    require_firedrake()
    comm, directory = world(), RunDirectory(output)
    header = on_first_rank(comm, lambda: _earlier_run(directory, restart, overwrite))
    with shared_errors(comm):
        case = read_case(path, header["method"] if header else None)
        if header is not None:
            _check_continuation(case, header, directory)
    with ExitStack() as stack:
        stack.callback(directory.release)
        on_first_rank(comm, directory.acquire)
        if on_first_rank(comm, lambda: _earlier_run(directory, restart, overwrite)) != header:
            raise InputError(f"{output}: another run has just written to this directory")
        stack.enter_context(case.transient)
        log.info(
            f"setting up {case.transient.discretisation.unknowns:,} unknowns; a first run also compiles its kernels"
        )
        with located(str(path)):
            if header is None:
                case.transient.start()
            else:
                restore(directory.checkpoint, case.transient, header)
            return stack.enter_context(closing(_Run(case, directory, header))).to_end()


def _earlier_run(directory: RunDirectory, restart: bool, overwrite: bool) -> Section | None:
    """The header of the checkpoint to go on from, if any."""
    if restart and directory.checkpoint.exists():
        header = read_header(directory.checkpoint)
        check_history(directory.history, *header["history"])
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


def _check_continuation(case: Case, header: Section, directory: RunDirectory) -> None:
    reached = header["time"]
    for name, part in json.loads(json.dumps(identity(case, reached))).items():
        if part != header["identity"][name]:
            raise InputError(
                f"{case.path}: {name} has changed since the checkpoint in {directory.path}. "
                "A restart may change only end, step, [output], [solver] and amplitudes after the checkpoint's time"
            )
    if case.transient.schedule.end < reached:
        raise InputError(f"{case.path}: [time]: end lies before the checkpoint's time, {reached:g}")


class _Run:
    """The time loop with its files. Rank 0 writes them, and every rank learns of a failure."""

    def __init__(self, case: Case, directory: RunDirectory, header: Section | None) -> None:
        self._case, self._directory, self._comm = case, directory, world()
        self._transient, self._columns = case.transient, Columns(case)
        self._is_new = header is None
        self._step: int = header["step"] if header else 0
        self._fields: list[tuple[float, str]] = header["fields"] if header else []
        self._started = time.monotonic()
        self._history = History(directory.history, *(header["history"] if header else ()))
        self._on_disk(lambda: self._open(header))

    def _on_disk(self, work: Callable[[], Any]) -> Any:
        return on_first_rank(self._comm, work)

    def _open(self, header: Section | None) -> None:
        self._directory.remove(keeping=None if header is None else [name for _, name in self._fields])
        self._history.open()
        if header is None:
            self._history.append(self._columns.names)
        elif self._fields or self._directory.index.exists():
            write_index(self._directory.index, self._fields)

    def close(self) -> None:
        self._history.close()

    def to_end(self) -> int:
        transient, schedule = self._transient, self._transient.schedule
        self._record("running")
        if self._is_new:
            self._report(stopping=False)
        else:
            log.info(f"going on from t = {transient.time:g}")
        stop = 0
        progress = Progress(self._step, self._step + schedule.count(transient.time))
        with closing(progress), _deferred_signals() as received:
            while not transient.finished and not stop:
                try:
                    transient.step()
                except (InputError, SolveError) as error:
                    self._record(f"failed: {error}")
                    raise
                self._step += 1
                stop = self._comm.allreduce(max(received, default=0), op=max)
                self._report(stopping=bool(stop))
                progress.advance(transient.time)
        if not transient.finished:
            self._record("interrupted")
            log.info(f"interrupted at t = {transient.time:g}; --restart goes on from there")
            return 128 + stop
        sizes = [size for _, _, size in schedule.phases]
        self._on_disk(
            lambda: plot_history(self._directory.history, self._directory.plot, max(sizes) >= 100 * min(sizes))
        )
        self._record("finished")
        say(f"Reached t = {transient.time:g}. The results are in {self._directory.path}")
        return 0

    def _report(self, stopping: bool) -> None:
        """Write all that is due at this time. The checkpoint comes last, because it vouches for the rest."""
        transient, output, history = self._transient, self._case.resolved["output"], self._history
        last = transient.finished
        row = self._columns.values()
        self._on_disk(lambda: history.append(row))
        if output["fields_every"] and (self._step % output["fields_every"] == 0 or last):
            self._fields.append((transient.time, self._directory.field_name(self._step)))
            fields = snapshot(transient)
            self._on_disk(lambda: self._write_fields(fields))
        every = output["checkpoint_every"]
        if last or stopping or self._step == 0 or (every and self._step % every == 0):
            self._on_disk(history.synchronise)
            notes: Section = {"step": self._step, "method": transient.discretisation.method, "fields": self._fields}
            notes["history"] = [history.length, history.checksum]
            notes["identity"] = identity(self._case, transient.time)
            write_checkpoint(self._directory.checkpoint, transient, notes)

    def _write_fields(self, fields: Any) -> None:
        path = self._directory.path / self._fields[-1][1]
        with writing(path.parent):
            path.parent.mkdir(exist_ok=True)
        write_snapshot(path, fields)
        write_index(self._directory.index, self._fields)

    def _record(self, status: str) -> None:
        from viscodg.fem.solvers import merged_options

        discretisation = self._transient.discretisation
        record = {
            "status": status,
            "time": self._transient.time,
            "steps": self._step,
            "seconds": round(time.monotonic() - self._started, 2),
            "method": discretisation.method,
            "reason": self._transient.reason,
            "cells": len(discretisation.model.mesh.cells),
            "unknowns": discretisation.unknowns,
            "ranks": self._comm.size,
            "solver": merged_options(
                discretisation.solver, self._comm, multigrid=discretisation.method == "hybrid", tunable=True
            ),
            "case_file": str(self._case.path),
            "case": self._case.resolved,
        }
        self._on_disk(lambda: self._directory.write_record(record))


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note the first Ctrl-C or SIGTERM, so that the step can finish and be saved. A second one acts at once."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    except Exception:
        if received:  # Ctrl-C also ends a compiler that is at work, which makes the step fail
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
