"""Whether to believe an estimate: balance, the spread of the weights, and overlap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import concerns as checks
from .._inference.intervals import root
from .._messages import Note
from .._references.design import Complete
from .._samples.answered import means_where_known, moments_where_known
from .._samples.samples import Samples
from .._solvers.fit import Coefficients, Fit
from .._solvers.linalg import take, total_squares
from .._typing import Floats
from ..errors import DataError

# Design columns are standardised, so one with a smaller standard deviation than this is constant.
_CONSTANT = 1e-6
_OVERLAP_BINS = 30


def effective_size(weights: Floats, counts: Floats) -> float:
    """Kish's effective sample size, ``(Σ w)² / Σ w²``, where each weight has `counts` rows."""
    squares = counts @ weights**2
    return float((counts @ weights) ** 2 / squares) if squares else 0.0


@dataclass(frozen=True)
class Spread:
    """How unequal a set of weights is."""

    effective_size: float
    variation: float  # the coefficient of variation
    smallest: float
    largest: float


def spread(weights: Floats, counts: Floats) -> Spread:
    """The `Spread` of weights that have `counts` rows each."""
    size = effective_size(weights, counts)
    variation = float(root(counts.sum() / size - 1))
    return Spread(size, variation, float(weights.min()), float(weights.max()))


def balance(samples: Samples, weights: Floats) -> pd.DataFrame:
    """The table of `Result.balance`, from one row's weight in each cell of nonprob.

    Where covariates have gaps, each column is averaged over the rows that have it.
    """
    cells = samples.cells
    if samples.filling:
        first = means_where_known(cells, samples.filling, weights)
        second = moments_where_known(cells, samples.filling, total_squares)
        return balance_table(samples, (first[0], first[1], first[2]), list(second))

    def means(x: Floats, weights: Floats) -> Floats:
        return weights @ x / weights.sum()

    both = (cells.x_prob, cells.design_weights), (cells.x_nonprob, cells.counts)
    weighted = means(cells.x_nonprob, cells.counts * weights)
    squares = [total_squares(w, x) / w.sum() for x, w in both]
    return balance_table(samples, (means(*both[0]), means(*both[1]), weighted), squares)


def balance_table(
    samples: Samples, means: tuple[Floats, Floats, Floats], squares: Sequence[Floats]
) -> pd.DataFrame:
    """The table of `Result.balance`, from the moments of the standardised design columns.

    `means` has their means in the population, in nonprob and in nonprob weighted. `squares` has
    their mean squares in the population and in nonprob.
    """
    population, raw, weighted = means
    in_prob, in_nonprob = (root(squares[i] - means[i] ** 2) for i in (0, 1))
    # Differences are in the population's standard deviations. Margins give none, and a column that
    # is constant in the population has none, so those take nonprob's.
    deviation = np.where(in_nonprob > _CONSTANT, in_nonprob, 1)
    if not samples.margins_only:
        deviation = np.where(in_prob > _CONSTANT, in_prob, deviation)
    table = {
        "population": samples.centre + samples.scale * population,
        "raw": samples.centre + samples.scale * raw,
        "weighted": samples.centre + samples.scale * weighted,
        "std_diff_raw": (raw - population) / deviation,
        "std_diff_weighted": (weighted - population) / deviation,
    }
    return pd.DataFrame(table, index=pd.Index(samples.cells.names, name="term")).iloc[1:]


def overlap(samples: Samples, alpha: Coefficients | None) -> tuple[Floats, Floats, Floats]:
    """Histograms of the sampling score's linear predictor, whose coefficients are `alpha`.

    Returns the edges of the bins, and the shares of the population and of nonprob in each bin.
    """
    cells = samples.cells
    if alpha is None or samples.margins_only:
        raise DataError(
            "The overlap plot needs a sampling score and the reference's rows. Use ipw or "
            "integrative_fpm with a survey or a Census, or look at plot_balance."
        )
    nonprob, prob = (take(x, alpha.columns) @ alpha.values for x in (cells.x_nonprob, cells.x_prob))
    edges = np.histogram_bin_edges(np.concatenate([nonprob, prob]), _OVERLAP_BINS)
    population = np.histogram(prob, edges, weights=cells.design_weights / cells.population)[0]
    sample = np.histogram(nonprob, edges, weights=cells.counts / cells.counts.sum())[0]
    return edges, population, sample


def run_fit_checks(
    samples: Samples, fit: Fit, weights: Floats, whole: tuple[float, float, float] | None = None
) -> list[Note]:
    """Run every check of _checks/concerns.py that applies to this fit.

    `weights` has one row's weight in each cell of nonprob. If `samples` holds only a sample of a
    lazy table's rows, `whole` gives the `WeightFigures` of the whole table.
    """
    cells = samples.cells
    figures = whole or (
        effective_size(weights, cells.counts),
        np.abs(weights).max() / (cells.counts @ np.abs(weights)),
        0 if fit.weights is None else cells.counts @ (fit.weights < 0),
    )
    figures = checks.WeightFigures(*figures)
    has_outcome, has_rows = bool(samples.name), not samples.margins_only
    notes = checks.weight_notes(cells, fit, weights, figures)
    if has_outcome:
        notes += checks.few_event_notes(samples.y, samples.counts)
    if has_rows and not isinstance(samples.design, Complete):
        notes += checks.few_row_notes(len(samples.prob_rows), "prob")
    notes += checks.negative_weight_notes(figures.negative_rows)
    if has_rows and not any(note.kind == "overlap" for note in samples.notes):
        notes += checks.extrapolation_notes(cells, fit)
    if has_outcome:  # `weigh` has none, and its intervals already use Student's quantiles
        notes += checks.few_degree_notes(samples.design.degrees_of_freedom)
    return notes
