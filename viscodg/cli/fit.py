"""`viscodg fit`: from a measured curve to a Prony file and a plot."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from viscodg.io.files import replaced
from viscodg.io.tables.columns import Curve, read_curve
from viscodg.materials.fitting import PronyFit, fit_prony, relative_errors
from viscodg.support.errors import InputError, located, positive
from viscodg.support.parallel import is_first_rank, log
from viscodg.support.plotting import panels

from .shell import say

#: A median error above this means that the data are not those of a linear viscoelastic material.
_POOR = 0.05


def fit(data: Path, output: Path, per_decade: float, overwrite: bool) -> int:
    if not is_first_rank():
        return 0
    positive("--per-decade", per_decade)
    if output.is_dir() or output.suffix == ".png":
        raise InputError(f"--output must name the table to write, such as prony.csv, not {output}")
    picture = output.with_suffix(".png")
    curve = read_curve(data)
    for path in (output, picture):
        if path.exists() and path.samefile(data):
            raise InputError(f"{path} is the data, and cannot also be the output")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; use --overwrite to replace it")
    with located(str(data)):
        series = fit_prony(curve.abscissae, curve.moduli, per_decade)
        if not len(series.times):
            raise InputError("the data show no relaxation: the material is elastic")
    errors = relative_errors(series, curve.abscissae, curve.moduli)
    names = ("relaxation modulus",) if len(errors) == 1 else ("storage modulus", "loss modulus")
    summary = [
        f"instantaneous modulus = {series.instantaneous:.10g} {curve.modulus_unit}".rstrip(),
        f"long-term modulus = {series.long_term:.10g} {curve.modulus_unit}".rstrip(),
        *(
            f"error of the {name}: median {np.median(row):.3%}, rms {np.sqrt(np.mean(row**2)):.3%}, "
            f"worst {row.max():.3%}"
            for name, row in zip(names, errors, strict=True)
        ),
    ]
    unit = f" [{curve.time_unit}]" if curve.time_unit not in ("", "s") else ""
    lines = [*(f"# {line}" for line in summary), f"weight,relaxation_time{unit}"]
    lines += [
        f"{m / series.instantaneous!r},{t!r}"
        for m, t in zip(series.moduli.tolist(), series.times.tolist(), strict=True)
    ]
    output.parent.mkdir(parents=True, exist_ok=True)
    with replaced(output) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")
    _plot(picture, curve, series, names)
    say(
        "\n".join(
            [f"{len(series.times)} terms from {len(curve.moduli)} rows", *summary, f"Wrote {output} and {picture}"]
        )
    )
    if np.median(errors, axis=1).max() > _POOR:
        doubt = "; no linear material may have both this storage and this loss modulus" * (len(names) == 2)
        log.warning(f"the fit is poor: look at the plot, and at the columns and units of the data{doubt}")
    return 0


def _plot(path: Path, curve: Curve, series: PronyFit, names: tuple[str, ...]) -> None:
    dynamic, shown = len(names) == 2, curve.abscissae > 0
    smooth = np.geomspace(curve.abscissae[shown].min(), curve.abscissae.max(), 1000)
    errors = relative_errors(series, curve.abscissae, curve.moduli)
    figure, (values, misfit) = panels(2)
    for name, part, error in zip(names, (np.real, np.imag), errors, strict=False):
        values.loglog(curve.abscissae[shown], part(curve.moduli)[shown], "o", markersize=3, label=name)
        values.loglog(
            smooth, part(series.at(smooth, dynamic)), "k", linewidth=1, label="fit" if name == names[-1] else None
        )
        misfit.semilogx(curve.abscissae[shown], 100 * error[shown], ".", label=name)
    abscissa = "angular frequency [rad/s]" if dynamic else _labelled("time", curve.time_unit)
    values.set(xlabel=abscissa, ylabel=_labelled("modulus", curve.modulus_unit))
    misfit.set(xlabel=abscissa, ylabel="error of the fit [%]")
    values.legend()
    with replaced(path) as partial:
        figure.savefig(partial, dpi=110)


def _labelled(name: str, unit: str) -> str:
    return f"{name} [{unit.replace('$', '')}]" if unit else name
