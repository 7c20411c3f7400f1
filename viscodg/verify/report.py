"""A study's table as text, CSV, Markdown, LaTeX and a plot."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from viscodg.support.parallel import on_first_rank, world
from viscodg.support.plotting import panels

from .refinement import ERRORS

_FORMATS = {"degree": "{:d}", "dofs": "{:,d}", "h": "{:.3f}", "dt": "{:.4g}"}
_FORMATS |= {"computed": "{:.6g}", "reference": "{:.6g}", "difference": "{:+.3%}", "tolerance": "{:.1%}"}
_FORMATS |= dict.fromkeys(ERRORS, "{:.2e}") | {f"{name}_rate": "{:.3f}" for name in ERRORS}


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, with each rate beside its error as in the paper."""
    names = list(table.columns)
    if "l2" in names:
        names = [*(["case"] if "case" in names else []), "degree", "dofs", "h", "dt"]
        names += [name + suffix for name in ERRORS for suffix in ("", "_rate")]
    rows = [
        ["*" if pd.isna(row[name]) else _FORMATS.get(name, "{}").format(row[name]) for name in names]
        for row in table.to_dict("records")
    ]
    return [["rate" if name.endswith("_rate") else name for name in names], *rows]


def _aligned(table: pd.DataFrame) -> list[list[str]]:
    cells = _cells(table)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if name in ("case", "quantity") else str.rjust for name in cells[0]]
    return [[pad(cell, width) for cell, width, pad in zip(row, widths, pads, strict=True)] for row in cells]


def as_text(table: pd.DataFrame) -> str:
    return "\n".join("  ".join(row) for row in _aligned(table))


def as_markdown(table: pd.DataFrame) -> str:
    header, *rows = _aligned(table)
    rule = ["-" * (len(name) - 1) + ("-" if name.strip() in ("case", "quantity") else ":") for name in header]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def as_latex(table: pd.DataFrame) -> str:
    escapes = str.maketrans({character: "\\" + character for character in "%_&#"})
    header, *rows = (" & ".join(row).translate(escapes) + r" \\" for row in _aligned(table))
    columns = "r" * len(_cells(table)[0])
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", "\\end{tabular}\n"]
    )


def series(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Each refinement sequence of a table, with its label."""
    keys = [name for name in ("case", "degree") if name in table]
    return [(", ".join([*key[:-1], f"degree {key[-1]}"]), rows) for key, rows in table.groupby(keys, sort=False)]


def _plot_convergence(table: pd.DataFrame) -> Any:
    figure, axes = panels(len(ERRORS))
    against = "h" if table["h"].nunique() > 1 else "dt"
    for panel, name in zip(axes, ERRORS, strict=True):
        guided = set()
        for label, rows in series(table):
            sizes, errors, rate = rows[against].to_numpy(), rows[name].to_numpy(), rows[f"{name}_rate"].iloc[-1]
            panel.loglog(sizes, errors, "o-", label=label)
            if np.isfinite(rate) and (slope := round(rate)) not in guided:
                guided.add(slope)
                guide = errors[-1] / 2 * (sizes[-2:] / sizes[-1]) ** slope
                panel.loglog(sizes[-2:], guide, "k--", linewidth=0.8)
                panel.annotate(f"slope {slope}", (np.sqrt(sizes[-2:].prod()), np.sqrt(guide.prod())), va="top", size=8)
        panel.set(xlabel="mesh size h" if against == "h" else "time step", ylabel=f"{name} error")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.set_xticks(table[against].unique(), [f"{size:.2g}" for size in table[against].unique()])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.85, 0.27))
    return figure


def _plot_differences(table: pd.DataFrame) -> Any:
    figure, (panel,) = panels(1)
    figure.set_size_inches(9, 1 + 0.22 * len(table))
    labels = table["case"] + ": " + table["quantity"]
    panel.semilogx(np.maximum(table["difference"].abs(), 1e-9), labels, "o", label="difference")
    panel.semilogx(table["tolerance"], labels, "k|", label="tolerance")
    panel.set(xlabel="relative difference from the reference", ylim=(len(table), -1))
    panel.legend()
    return figure


def write_report(table: pd.DataFrame, directory: str | Path, name: str) -> None:
    """Write NAME.csv, NAME.md, NAME.tex and NAME.png in the directory. All ranks must call it."""

    def write() -> None:
        folder = Path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")
        (folder / f"{name}.md").write_text(as_markdown(table), encoding="utf-8")
        (folder / f"{name}.tex").write_text(as_latex(table), encoding="utf-8")
        figure = _plot_convergence(table) if "l2" in table else _plot_differences(table)
        figure.suptitle(name)
        figure.savefig(folder / f"{name}.png", dpi=110)

    on_first_rank(world(), write)
