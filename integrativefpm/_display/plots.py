"""The diagnostic plots. Colours are Okabe and Ito's, and never the only difference."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results.diagnostics import effective_size
from .._samples.samples import Samples
from .._solvers.fit import Coefficients, Selection
from .._solvers.linalg import take
from .._solvers.selection.cross_validation import Path
from .._typing import Floats
from ..errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
_LINES = BLUE, ORANGE, "#009E73", "#CC79A7", "#000000", "#E69F00"
_MOST_ROWS = 80
_MODELS = {"sampling": "sampling score", "outcome": "outcome model"}


def height(rows: int) -> float:
    """Inches that keep this many labels apart."""
    return max(3.2, 1.3 + 0.17 * min(rows, _MOST_ROWS))


def _axes(ax: Axes | None, rows: int = 15) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height(rows)), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(label: object) -> str:
    """A short label whose dollar signs start no mathematics."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return (text if len(text) <= 42 else f"{text[:20]}…{text[-21:]}").replace("$", r"\$")


def _label_rows(ax: Axes, labels: Iterable[object]) -> None:
    names = [_plain(label) for label in labels]
    ax.set_yticks(range(len(names)), names, fontsize=8 if len(names) > 20 else 10)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _legend(ax: Axes) -> None:
    """Above the data, so that it hides none."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.1)


def balance(table: pd.DataFrame, ax: Axes | None) -> Axes:
    if table.empty:
        raise DataError("The formula has no covariates, so there is no balance to plot.")
    worst = table[["std_diff_raw", "std_diff_weighted"]].abs().max(axis=1)
    shown = table.loc[worst.sort_values(ascending=False, kind="stable").index[:_MOST_ROWS]]
    ax, rows = _axes(ax, len(shown)), np.arange(len(shown))
    ax.axvspan(-0.1, 0.1, color="#EEEEEE", label="within 0.1")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, shown.std_diff_raw, shown.std_diff_weighted, color="#BBBBBB", linewidth=0.8)
    ax.plot(shown.std_diff_raw, rows, "x", color=ORANGE, label="raw", markersize=5)
    ax.plot(shown.std_diff_weighted, rows, "o", color=BLUE, label="weighted", markersize=4)
    _label_rows(ax, shown.index)
    cut = f" (the {len(shown)} least balanced of {len(table):,})" * (len(shown) < len(table))
    ax.set(xlabel="Standardised difference from the population", ylabel=f"Covariate{cut}")
    _legend(ax)
    return ax


def overlap(samples: Samples, alpha: Coefficients | None, ax: Axes | None) -> Axes:
    cells = samples.cells
    if alpha is None or samples.margins_only:
        raise DataError(
            "The overlap plot needs a sampling score and the reference's rows. Use ipw or "
            "integrative_fpm with a survey or a Census, or look at plot_balance."
        )
    nonprob, prob = (take(x, alpha.columns) @ alpha.values for x in (cells.x_nonprob, cells.x_prob))
    edges = np.histogram_bin_edges(np.concatenate([nonprob, prob]), 30)
    population = np.histogram(prob, edges, weights=cells.design_weights / cells.population)[0]
    sample = np.histogram(nonprob, edges, weights=cells.counts / cells.counts.sum())[0]
    ax = _axes(ax)
    ax.stairs(100 * population, edges, fill=True, color=BLUE, alpha=0.35, label="population")
    ax.stairs(100 * sample, edges, color=ORANGE, linewidth=2, label="non-probability sample")
    ax.set(xlabel="Sampling score, on the scale of its link (log odds for logit)", ylabel="Percent")
    _legend(ax)
    return ax


def weights(values: Floats, counts: Floats, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    ax.hist(values.round(9), 40, weights=counts, color=BLUE, log=True)
    label = f"mean; effective size {effective_size(values, counts):,.0f} of {counts.sum():,.0f}"
    ax.axvline(float(np.average(values, weights=counts)), color=ORANGE, linestyle="--", label=label)
    ax.set_ylim(bottom=0.5)
    ax.set(xlabel="Weight: population units for each row", ylabel="Rows (log scale)")
    _legend(ax)
    return ax


def _path(selection: Selection, model: str | None) -> tuple[str, Path]:
    paths = selection.paths
    if model is None:
        model = "outcome" if _MODELS["outcome"] in paths else "sampling"
    if model not in _MODELS:
        raise DataError(f"model must be 'sampling' or 'outcome', not {model!r}.")
    if not paths:
        raise DataError("This fit has no path. Fit it with a penalty.")
    if _MODELS[model] not in paths:
        raise DataError(f"This fit has no path for the {_MODELS[model]}. Leave model out.")
    return model, paths[_MODELS[model]]


def _penalty_axis(ax: Axes, path: Path, model: str) -> None:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    ax.axvline(path.lambdas[path.chosen], color=GREY, linestyle="--", label="chosen penalty")
    ax.set(xscale="log", xlabel=f"Penalty of the {_MODELS[model]} (log scale)")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.invert_xaxis()


def path(selection: Selection, names: tuple[str, ...], model: str | None, ax: Axes | None) -> Axes:
    model, found = _path(selection, model)
    ax = _axes(ax)
    ranked = found.selected[np.argsort(-np.abs(found.coefs[found.chosen, found.selected]))]
    named = ranked[:12]
    others = np.setdiff1d(np.flatnonzero(found.coefs[:, 1:].any(axis=0)) + 1, named)
    if len(others):
        lines = ax.plot(found.lambdas, found.coefs[:, others], color="#BBBBBB", linewidth=0.7)
        lines[0].set_label("others")
    for place, column in enumerate(named):
        style: dict[str, Any] = {"color": _LINES[place % 6], "linestyle": "-" if place < 6 else ":"}
        # A leading space keeps a name that starts with an underscore in the legend.
        label, marker = f" {_plain(names[column])}", "os^vDx"[place % 6]
        ax.plot(found.lambdas, found.coefs[:, column], marker, markersize=3, label=label, **style)
    _penalty_axis(ax, found, model)
    ax.set_ylabel("Standardised coefficient")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def cross_validation(selection: Selection, model: str | None, ax: Axes | None) -> Axes:
    model, found = _path(selection, model)
    if found.loss is None:
        raise DataError(f"The penalty of the {_MODELS[model]} was not cross-validated.")
    ax = _axes(ax)
    ax.errorbar(found.lambdas, found.loss, found.loss_se, fmt="o-", color=BLUE, markersize=3,
                elinewidth=0.7, label="mean of the folds ± 1 standard error")  # fmt: skip
    _penalty_axis(ax, found, model)
    if found.loss.min() > 0 and found.loss.max() > 30 * found.loss.min():
        ax.set_yscale("log")
    what = "imbalance" if model == "sampling" else "prediction error"
    ax.set_ylabel(f"Held-out squared {what}")
    _legend(ax)
    return ax


def forest(
    table: pd.DataFrame, hollow: tuple[pd.Series, str], overall: float | None, ax: Axes | None
) -> Axes:
    """One interval for each row; `hollow` marks and names the rows to be wary of."""
    ax, rows = _axes(ax, len(table)), np.arange(len(table))
    if overall is not None:
        ax.axvline(overall, color=GREY, linestyle="--", label="overall")
    wary = hollow[0].to_numpy()
    for chosen, marker, colour, face, label in (
        (~wary, "o", BLUE, BLUE, "adjusted"),
        (wary, "s", ORANGE, "white", hollow[1]),
    ):
        if chosen.any():
            ax.hlines(rows[chosen], table.ci_low[chosen], table.ci_high[chosen], color=colour)
            ax.plot(table.est[chosen], rows[chosen], marker, color=colour, mfc=face, label=label)
    _label_rows(ax, table.index)
    ax.set_xlabel(f"Mean of {_plain(table.outcome.iloc[0])}, with its 95% interval")
    ax.set_ylabel(_plain(tuple(table.index.names)))
    _legend(ax)
    return ax


def sensitivity(table: pd.DataFrame, benchmarks: pd.Series, outcome: str, ax: Axes | None) -> Axes:
    from matplotlib.ticker import NullLocator

    ax, table = _axes(ax), table.sort_index()
    ax.fill_between(
        table.index,
        table.ci_low,
        table.ci_high,
        color=BLUE,
        alpha=0.2,
        linewidth=0,
        label="95% interval",
    )
    ax.plot(table.index, table.est, "o-", color=BLUE, markersize=3, label="estimate")
    ax.axvline(1, color=GREY, linestyle="--", label="assumed by the fit")
    shown = benchmarks[
        benchmarks.between(table.index.min(), table.index.max()) & ~benchmarks.between(0.97, 1.03)
    ].head(3)
    for place, (name, ratio) in enumerate(shown.items()):
        ax.axvline(ratio, color=ORANGE, linestyle=":", linewidth=1)
        ax.annotate(
            f" like leaving out {_plain(name)}",
            (ratio, 0.95 - 0.07 * place),
            xycoords=("data", "axes fraction"),
            color=ORANGE,
            fontsize=8,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    ax.set(
        xscale="log",
        xlabel=f"Odds ratio of joining, for higher against lower {_plain(outcome)}",
        ylabel=f"Mean of {_plain(outcome)}",
    )
    ticks = table.index[:: 1 + len(table) // 13]
    ax.set_xticks(ticks, [f"{ratio:.3g}" for ratio in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    _legend(ax)
    return ax
