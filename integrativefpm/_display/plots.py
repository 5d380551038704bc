"""The diagnostic plots. Each draws on `ax`, or on a new figure if that is None, and returns it.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. Markers or line styles
differ too, so that a plot also works in black and white.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._solvers.selection.cross_validation import Path
from .._typing import Floats
from ..errors import DataError
from .numbers import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
_LINES = BLUE, ORANGE, "#009E73", "#CC79A7", "#000000", "#E69F00"
_MARKERS = "os^vDx"
# More rows than this do not fit on a page, and longer labels leave no room for the data.
_MOST_ROWS = 80
_LONGEST_LABEL = 42
# With more rows than this, or a longer label, the labels are set in small type.
_ROWS_IN_FULL_SIZE, _LABEL_IN_FULL_SIZE = 20, 28
# The usual rule of thumb: a standardised difference under 0.1 is negligible.
_BALANCED = 0.1
_MODELS = {"sampling": "sampling score", "outcome": "outcome model"}


def height(rows: int) -> float:
    """Inches that keep this many labels apart."""
    return max(3.2, 1.3 + 0.17 * min(rows, _MOST_ROWS))


def _axes(ax: Axes | None, rows: int = 15) -> Axes:
    """The user's axes, or new ones that are tall enough for this many labelled rows."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height(rows)), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(label: object) -> str:
    """A label with any long middle cut out, and with "$" escaped, which would start mathtext."""
    text, half = label_text(label), _LONGEST_LABEL // 2
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def _label_rows(ax: Axes, labels: Iterable[object]) -> None:
    """Name the rows 0, 1, 2, ... of the vertical axis, with the first at the top."""
    names = [_plain(label) for label in labels]
    crowded = len(names) > _ROWS_IN_FULL_SIZE or any(len(x) > _LABEL_IN_FULL_SIZE for x in names)
    ax.set_yticks(range(len(names)), names, fontsize=8 if crowded else 10)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _legend(ax: Axes, columns: int = 3) -> None:
    """Put the legend above the axes, where it hides no data.

    It ends at their right edge, so a wide one runs on above the labels, and not off the page.
    """
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, borderaxespad=0.1
    )


def balance(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each term's standardised difference before and after weighting, the largest first."""
    if table.empty:
        raise DataError("The formula has no covariates, so there is no balance to plot.")
    worst = table[["std_diff_raw", "std_diff_weighted"]].abs().max(axis=1)
    shown = table.loc[worst.sort_values(ascending=False, kind="stable").index[:_MOST_ROWS]]
    ax, rows = _axes(ax, len(shown)), np.arange(len(shown))
    ax.axvspan(-_BALANCED, _BALANCED, color="#EEEEEE", label=f"within {_BALANCED}")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, shown.std_diff_raw, shown.std_diff_weighted, color="#BBBBBB", linewidth=0.8)
    ax.plot(shown.std_diff_raw, rows, "x", color=ORANGE, label="raw", markersize=5)
    ax.plot(shown.std_diff_weighted, rows, "o", color=BLUE, label="weighted", markersize=4)
    _label_rows(ax, shown.index)
    cut = f" (the {len(shown)} least balanced of {len(table):,})" if len(shown) < len(table) else ""
    ax.set(xlabel="Standardised difference from the population", ylabel=f"Covariate{cut}")
    _legend(ax)
    return ax


def overlap_histograms(edges: Floats, population: Floats, sample: Floats, ax: Axes | None) -> Axes:
    """The shares of the population and of nonprob in each bin of the sampling score."""
    ax = _axes(ax)
    ax.stairs(100 * population, edges, fill=True, color=BLUE, alpha=0.35, label="population")
    ax.stairs(100 * sample, edges, color=ORANGE, linewidth=2, label="non-probability sample")
    ax.set(xlabel="Sampling score, on the scale of its link (log odds for logit)", ylabel="Percent")
    _legend(ax)
    return ax


def weight_histogram(values: Floats, counts: Floats, effective: float, ax: Axes | None) -> Axes:
    """A histogram of weights that have `counts` rows each, labelled with their effective size."""
    ax = _axes(ax)
    # Rounding keeps weights that differ only in their last bits from making bins of no width.
    ax.hist(values.round(9), 40, weights=counts, color=BLUE, log=True)
    label = f"mean; effective size {effective:,.0f} of {counts.sum():,.0f}"
    ax.axvline(float(np.average(values, weights=counts)), color=ORANGE, linestyle="--", label=label)
    ax.set_ylim(bottom=0.5)
    ax.set(xlabel="Weight: population units for each row", ylabel="Rows (log scale)")
    _legend(ax)
    return ax


def _choose_path(paths: Mapping[str, Path], model: str | None) -> tuple[str, Path]:
    """The model that the user asked for, by default the outcome's if there is one, and its path."""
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
    """Make the horizontal axis the penalty, falling to the right, and mark the chosen value."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    ax.axvline(path.lambdas[path.chosen], color=GREY, linestyle="--", label="chosen penalty")
    ax.set(xscale="log", xlabel=f"Penalty of the {_MODELS[model]} (log scale)")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.invert_xaxis()


def path(
    paths: Mapping[str, Path], names: tuple[str, ...], model: str | None, ax: Axes | None
) -> Axes:
    """One model's coefficients against its penalty. The largest are named, and the rest grey."""
    model, found = _choose_path(paths, model)
    ax = _axes(ax)
    ranked = found.selected[np.argsort(-np.abs(found.coefs[found.chosen, found.selected]))]
    named = ranked[: 2 * len(_LINES)]  # each colour once as a solid line, and once dotted
    others = np.setdiff1d(np.flatnonzero(found.coefs[:, 1:].any(axis=0)) + 1, named)
    if len(others):
        lines = ax.plot(found.lambdas, found.coefs[:, others], color="#BBBBBB", linewidth=0.7)
        lines[0].set_label("others")
    for place, column in enumerate(named):
        dotted, kind = divmod(place, len(_LINES))
        style: dict[str, Any] = {"color": _LINES[kind], "linestyle": ":" if dotted else "-"}
        # A leading space keeps a name that starts with an underscore in the legend.
        label, marker = f" {_plain(names[column])}", _MARKERS[kind]
        ax.plot(found.lambdas, found.coefs[:, column], marker, markersize=3, label=label, **style)
    _penalty_axis(ax, found, model)
    ax.set_ylabel("Standardised coefficient")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def cross_validation(paths: Mapping[str, Path], model: str | None, ax: Axes | None) -> Axes:
    """One model's held-out loss against its penalty."""
    model, found = _choose_path(paths, model)
    if found.loss is None:
        raise DataError(f"The penalty of the {_MODELS[model]} was not cross-validated.")
    ax = _axes(ax)
    ax.errorbar(found.lambdas, found.loss, found.loss_se, fmt="o-", color=BLUE, markersize=3,
                elinewidth=0.7, label="mean of the folds ± 1 standard error")  # fmt: skip
    _penalty_axis(ax, found, model)
    # Over a range this wide, a linear axis would flatten the part near the minimum.
    if found.loss.min() > 0 and found.loss.max() > 30 * found.loss.min():
        ax.set_yscale("log")
    what = "imbalance" if model == "sampling" else "prediction error"
    ax.set_ylabel(f"Held-out squared {what}")
    _legend(ax)
    return ax


def forest(
    table: pd.DataFrame, hollow: tuple[pd.Series, str], overall: float | None, ax: Axes | None
) -> Axes:
    """An interval for each row of a table with `outcome`, `est`, `ci_low` and `ci_high`.

    `hollow` is a mask of the rows to be wary of, such as thin subgroups, and their name in the
    legend. `overall`, if given, is drawn as a vertical line. Rows too many to name get no labels.
    """
    ax, rows = _axes(ax, len(table)), np.arange(len(table))
    if overall is not None:
        ax.axvline(overall, color=GREY, linestyle="--", label="overall")
    wary, crowded = hollow[0].to_numpy(), len(table) > _MOST_ROWS
    line: dict[str, Any] = {"linewidth": 0.4, "alpha": 0.4} if crowded else {}
    for chosen, marker, colour, face, label in (
        (~wary, "o", BLUE, BLUE, "adjusted"),
        (wary, "s", ORANGE, "white", hollow[1]),
    ):
        if chosen.any():
            ax.hlines(
                rows[chosen], table.ci_low[chosen], table.ci_high[chosen], color=colour, **line
            )
            dot: dict[str, Any] = {"color": colour, "mfc": face, "ms": 1.5 if crowded else 6}
            ax.plot(table.est[chosen], rows[chosen], marker, label=label, **dot)
    name = _plain(tuple(table.index.names))
    if crowded:
        ax.set(yticks=[], ylim=(len(table), -1), ylabel=f"{name} ({len(table):,})")
    else:
        _label_rows(ax, table.index)
        ax.set_ylabel(name)
    ax.set_xlabel(f"Mean of {_plain(table.outcome.iloc[0])}, with its 95% interval")
    _legend(ax)
    return ax


def sensitivity(
    table: pd.DataFrame, benchmarks: pd.Series, outcome: str, typical: float, ax: Axes | None
) -> Axes:
    """The estimate against the odds ratio of joining, marking the strongest covariates.

    A band runs from the odds ratio that is `typical` of real panels to its inverse.
    """
    from matplotlib.ticker import NullLocator

    ax, table = _axes(ax), table.sort_index()
    limits = table.index.min(), table.index.max()
    band = np.clip([1 / typical, typical], *limits)
    ax.axvspan(*band, color="#EEEEEE", zorder=0, label="holds half of real panels' ratios")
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
    on_axis = benchmarks.between(*limits)
    on_line_at_one = benchmarks.between(0.97, 1.03)
    shown = benchmarks[on_axis & ~on_line_at_one].head(3)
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
    _legend(ax, columns=2)
    return ax


def audit(table: pd.DataFrame, bias: float, ax: Axes | None) -> Axes:
    """Each benchmark's `naive` and weighted `error`, the latter with its sampling `margin`.

    All three columns of `table`, and the typical `bias`, are in standard deviations.
    """
    largest = np.argsort(-table.error.abs().to_numpy(), kind="stable")[:_MOST_ROWS]
    shown = table.iloc[largest].sort_values("error", ascending=False, kind="stable")
    ax, rows = _axes(ax, len(shown)), np.arange(len(shown))
    ax.axvspan(-bias, bias, color="#EEEEEE", label=f"typical bias, ±{bias:.2f}")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(shown.naive, rows, "x", color=ORANGE, label="unweighted", markersize=5)
    label = "weighted, ± 95% sampling error"
    ax.errorbar(shown.error, rows, xerr=shown.margin, fmt="o", color=BLUE, ms=4, label=label)
    _label_rows(ax, shown.index)
    cut = f" (the {len(shown)} worst of {len(table):,})" if len(shown) < len(table) else ""
    ax.set(xlabel="Estimate less known value, in standard deviations", ylabel=f"Benchmark{cut}")
    _legend(ax, columns=2)
    return ax
