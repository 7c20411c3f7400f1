"""A study's table as text, CSV, Markdown, LaTeX and a plot."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from viscodg.support.parallel import on_first_rank, world
from viscodg.support.plotting import panels

from .markup import for_latex, for_markdown, for_matplotlib
from .refinement import ERRORS

_FORMATS = {"degree": "{:d}", "dofs": "{:,d}", "h": "{:.3f}", "dt": "{:.4g}"}
_FORMATS |= {"computed": "{:.6g}", "reference": "{:.6g}", "difference": "{:+.3%}", "tolerance": "{:.1%}"}
_FORMATS |= dict.fromkeys(ERRORS, "{:.2e}") | {f"{name}_rate": "{:.3f}" for name in ERRORS}
_FORMATS |= {"asked": "{:.0e}", "stress": "{:.2e}", "estimate": "{:.2e}"} | dict.fromkeys(
    ("vectors", "factors"), "{:.1f}"
)
_FORMATS |= {"cells": "{:,d}", "true": "{:.2e}", "ratio": "{:.2f}"}
_WORDS = ("case", "quantity")

_LATEX_HEADS = {
    "degree": "$k$",
    "dofs": "DoF",
    "h": "$h$",
    "dt": r"$\Delta t$",
    "energy": r"$\mathtt{E}(\boldsymbol{\sigma})$",
    "l2": r"$\mathtt{e}_0(\boldsymbol{\sigma})$",
    "div": r"$\mathtt{e}_{\text{div}}(\boldsymbol{\sigma})$",
    "jump": r"$\mathtt{e}_{\text{jump}}(\boldsymbol{\sigma})$",
    "displacement": r"$\mathtt{e}_0(\boldsymbol{u})$",
}


def _columns(table: pd.DataFrame) -> list[str]:
    """The columns to show, with each rate beside its error as in the paper."""
    if "l2" not in table:
        return list(table.columns)
    names = [*(["case"] if "case" in table else []), "degree", "dofs", "h", "dt"]
    return names + [name + suffix for name in ERRORS for suffix in ("", "_rate")]


def _head(name: str) -> str:
    return "rate" if name.endswith("_rate") else name


def _cell(name: str, value: Any) -> str:
    if name == "tolerance" and value < 1e-3:
        return f"{value:.3%}"
    return "*" if pd.isna(value) else _FORMATS.get(name, "{}").format(value)


def _markdown_cell(name: str, value: Any) -> str:
    return _cell(name, value) if name in _FORMATS else for_markdown(_cell(name, value))


def _latex_cell(name: str, value: Any) -> str:
    text = _cell(name, value)
    if name not in _FORMATS:
        return for_latex(text)
    return re.sub("^[-+]", r"$\g<0>$", text).replace("%", r"\%")


def _aligned(
    table: pd.DataFrame, names: list[str], heads: Iterable[str], cell: Callable[[str, Any], str]
) -> list[list[str]]:
    """The heads and the rows, padded to the width of each column."""
    cells = [list(heads), *([cell(name, row[name]) for name in names] for row in table.to_dict("records"))]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if name in _WORDS else str.rjust for name in names]
    return [[pad(text, width) for text, width, pad in zip(row, widths, pads, strict=True)] for row in cells]


def as_text(table: pd.DataFrame) -> str:
    names = _columns(table)
    return "\n".join("  ".join(row) for row in _aligned(table, names, map(_head, names), _cell))


def as_markdown(table: pd.DataFrame) -> str:
    names = _columns(table)
    header, *rows = _aligned(table, names, (for_markdown(_head(name)) for name in names), _markdown_cell)
    rule = ["-" * (len(head) - 1) + ("-" if head.strip() in _WORDS else ":") for head in header]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` with the paper's heads. As there, h or Δt is left out if only the other one changes."""
    names = _columns(table)
    if "l2" in table and len(fixed := [name for name in ("h", "dt") if table[name].nunique() == 1]) == 1:
        names.remove(fixed[0])
    heads = [_LATEX_HEADS.get(name, for_latex(_head(name))) for name in names]
    _, *body = _aligned(table, names, [""] * len(names), _latex_cell)  # the heads are too long to pad the rows to
    header, *rows = (" & ".join(row) + r" \\" for row in (heads, *body))
    columns = "".join("l" if name in _WORDS else "r" for name in names)
    lines = [r"% Needs \usepackage{amsmath,booktabs}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header]
    for row, starts in zip(rows, _starts_sequence(table), strict=True):
        lines += [r"\midrule", row] if starts else [row]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _starts_sequence(table: pd.DataFrame) -> list[bool]:
    """For each row, whether it has another case or degree than the one before, or no rates against it."""
    keys = table.filter(["case", "degree"]).astype(str).to_numpy()
    starts = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
    if "l2" in table:
        starts |= table[[f"{name}_rate" for name in ERRORS]].isna().all(axis=1).to_numpy()
    return starts.tolist()


def series(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Each refinement sequence of a table, with its label."""
    keys = [name for name in ("case", "degree") if name in table]
    groups = table.groupby(keys, sort=False)
    return [(", ".join([*map(str, key[:-1]), f"degree {key[-1]}"]), rows) for key, rows in groups]


def _plot_convergence(table: pd.DataFrame) -> Any:
    figure, axes = panels(len(ERRORS))
    against = "h" if table["h"].nunique() > 1 else "dt"
    for panel, name in zip(axes, ERRORS, strict=True):
        guided = set()
        for label, rows in series(table):
            sizes, errors, rate = rows[against].to_numpy(), rows[name].to_numpy(), rows[f"{name}_rate"].iloc[-1]
            panel.loglog(sizes, errors, "o-", label=for_matplotlib(label))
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
    labels = (table["case"] + ": " + table["quantity"]).map(for_matplotlib)
    panel.semilogx(np.maximum(table["difference"].abs(), 1e-9), labels, "o", label="difference")
    panel.semilogx(table["tolerance"], labels, "k|", label="tolerance")
    panel.set(xlabel="relative difference from the reference", ylim=(len(table), -1))
    panel.legend()
    return figure


def _plot_tolerances(table: pd.DataFrame) -> Any:
    figure, (errors, cost) = panels(2)
    figure.set_figheight(figure.get_figheight() + 0.6)
    ends = table["asked"].min(), table["asked"].max()
    errors.loglog(ends, ends, "k--", linewidth=0.8, label="tolerance")
    cost.margins(y=0.15)
    for index, (case, rows) in enumerate(table.groupby("case", sort=False)):
        style = f"C{index}{'osx'[index % 3]}-"  # the two ways can err alike, and one must not hide the other
        errors.loglog(rows["asked"], rows[["stress", "displacement"]].max(axis=1), style, label=case)
        name = "vectors" if rows["vectors"].any() else "factors"
        cost.loglog(rows["asked"], rows[name], style)
        cost.annotate(name, rows[["asked", name]].iloc[-1], (0, 5), textcoords="offset points", color=f"C{index}")
    for panel, label in ((errors, "worst relative error"), (cost, "mean for a case")):
        panel.set(xlabel="tolerance", ylabel=label)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _plot_estimates(table: pd.DataFrame) -> Any:
    figure, (panel,) = panels(1)
    figure.set_size_inches(8, 4)
    for label, rows in table.groupby("case"):
        panel.loglog(rows["true"], rows["ratio"], "o", label=for_matplotlib(str(label)))
    for bound in (1 / 3, 3):
        panel.axhline(bound, color="k", linestyle="--", linewidth=0.8)
    panel.set(xlabel="true relative error", ylabel="estimate over true error", ylim=(0.1, 10))
    figure.legend(loc="outside right center", fontsize=8)
    return figure


def write_report(table: pd.DataFrame, directory: str | Path, name: str) -> None:
    """Write NAME.csv, NAME.md, NAME.tex and NAME.png in the directory. All ranks must call it.

    A `case` column labels the sequences. A label is plain text in every format, so &, _, $ and | are shown as they are.
    For pdfLaTeX, Greek letters become mathematics; symbols that it lacks, such as ≤, need a \\DeclareUnicodeCharacter.
    """

    def write() -> None:
        folder = Path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")
        (folder / f"{name}.md").write_text(as_markdown(table), encoding="utf-8")
        (folder / f"{name}.tex").write_text(as_latex(table), encoding="utf-8")
        plots = {"l2": _plot_convergence, "asked": _plot_tolerances, "ratio": _plot_estimates}
        plot = next((own for column, own in plots.items() if column in table), _plot_differences)
        figure = plot(table)
        figure.suptitle(for_matplotlib(name))
        figure.savefig(folder / f"{name}.png", dpi=110)

    on_first_rank(world(), write)
