"""`Result.by` and `Result.difference`: the means of subgroups that both samples have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.concerns import FEW_EVENTS
from .._checks.thin_subgroups import one_sample_notes, thin_notes, ungrouped_notes, unmodelled_notes
from .._frames.columns import Columns
from .._inference.domains import group_sums
from .._inference.intervals import Estimate, degrees_of_freedom, estimate, limits, root
from .._inference.means import Domains, Estimates, Means
from .._inference.thin_groups import THIN, Pool, gap_between, mean_intervals
from .._messages import Note, listing
from .._references.design import Complete
from .._samples import grouping
from .._samples.answers import renumbered
from .._samples.grouping import By
from .._solvers.linalg import gram, take
from .._typing import Bools, Floats, Ints
from ..errors import DataError

# Each subgroup takes a column as long as both samples. Estimating a few subgroups at a time, with
# about this many entries in all, keeps memory proportional to the rows.
_MOST_ENTRIES, _MOST_AT_ONCE = 2_000_000, 64
# With this many effective rows that said yes, and as many that said no, a share's error is close
# enough to normal for it to get the same kind of interval as the overall estimate.
_ENOUGH_OF_EACH = 15
# With at least this many rows in the survey, a subgroup reports the survey's own design variance,
# as R's svyby does, and only its interval allows for their small number.
_ENOUGH_IN_PROB = 5


@dataclass(frozen=True, eq=False)
class Groups:
    """The subgroups of a fit.

    Attributes
    ----------
    codes
        For nonprob and for prob, the place in `index` of each row in use, or -1.
    index
        The subgroups' labels.
    notes
        Warnings about the rows and the subgroups that are left out.
    pool
        The outcome over all the rows, from which thin subgroups borrow.
    """

    codes: tuple[Ints, Ints]
    index: pd.Index
    notes: list[Note]
    pool: Pool


class Tally(NamedTuple):
    """Sums over the rows of each subgroup. A counted row counts as all its copies."""

    rows: Floats
    outcome: Floats
    weights: Floats  # of the effective weights
    weight_squares: Floats
    # The rows above the subgroup's least outcome, or those below its greatest if they are fewer.
    # For a share, that is the rows that gave the rarer answer.
    events: Floats
    prob_rows: Floats
    prob_weights: Floats
    unmodelled: Bools  # whether an imputation model has no term for the subgroup

    @property
    def effective(self) -> Floats:
        """Kish's effective number of each subgroup's rows in nonprob."""
        return self.weights**2 / np.maximum(self.weight_squares, 1e-300)

    def size_for_se(self, size: Floats) -> Floats:
        """The size that decides a standard error, from the `size` that decides the interval."""
        return np.where(self.prob_rows < _ENOUGH_IN_PROB, size, self.effective)


# A function that gives the means, and the tally, of the subgroups with the given numbers. `measure`
# is the one for rows in memory, and a streamed table has its own.
Measure = Callable[[Means, Groups, Ints], tuple[Estimates, Tally]]


def _check_identified(means: Means) -> None:
    """Refuse a fit whose reference cannot give the means of subgroups."""
    if means.samples.margins_only and means.fit.means is not None:
        raise DataError(
            "Margins do not identify this estimator's subgroup means, which need the covariates' "
            "means in each subgroup. Use calibration(...).by(...), or give a Census table."
        )


def columns_read(means: Means, by: By, columns: Columns) -> list[str]:
    """Which of nonprob's `columns` the subgroups are formed from, if this fit can have any."""
    _check_identified(means)
    return grouping.columns_read(by, columns)


def find_groups(means: Means, by: By) -> Groups:
    """The subgroups of `by` that have rows in both samples. Margins have no rows to match."""
    _check_identified(means)
    samples, margins = means.samples, means.samples.margins_only
    # A row that holds a cell's proportion is in use twice: for its zeros, and for its ones.
    rows, row_of = np.unique(samples.nonprob_rows, return_inverse=True)
    respondents = grouping.respondents_of(samples, samples.frames[0])
    found = grouping.find_groups(respondents, by, rows, None if margins else samples.prob_rows)
    names = listing(found.index.names)
    in_nonprob, in_prob = (np.isin(np.arange(len(found.index)), own) for own in found[:2])
    shared = in_nonprob if margins else in_nonprob & in_prob
    if not shared.any():
        raise DataError(
            f"No subgroup of {names} has rows in both samples. Give them the same labels."
        )
    lacking = (
        round(float(respondents.counts[rows] @ (found.codes < 0))),
        0 if margins else samples.count_rows(1, samples.prob_rows[found.prob_codes < 0]),
    )
    in_one = (in_nonprob | in_prob) & ~shared
    notes = one_sample_notes(found.index[in_one]) + ungrouped_notes(names, lacking)
    codes = renumbered(found.codes, shared)[row_of], renumbered(found.prob_codes, shared)
    return Groups(codes, found.index[shared], notes, Pool.of(samples.outcome, samples.counts))


def measure(means: Means, groups: Groups, which: Ints) -> tuple[Estimates, Tally]:
    """The means and the tally of the subgroups numbered `which`, from rows in memory."""
    samples = means.samples
    nonprob, prob = (codes[:, None] == which for codes in groups.codes)
    if samples.margins_only:  # the same margins serve every subgroup
        prob = np.ones((len(samples.design_weights), len(which)), dtype=bool)
        prob_rows = [0] * len(which)
    else:
        prob_rows = [samples.count_rows(1, samples.prob_rows[rows]) for rows in prob.T]
    members = np.flatnonzero(np.isin(groups.codes[0], which))
    codes = pd.Index(which).get_indexer(groups.codes[0][members])
    counts, y = samples.counts[members], samples.in_units(samples.y[members])
    weights = means.effective_weights[samples.nonprob_cell[members]]
    ends = pd.Series(y).groupby(codes)
    above, below = (y > ends.transform("min").to_numpy(), y < ends.transform("max").to_numpy())
    tally = Tally(
        rows=group_sums(codes, counts),
        outcome=group_sums(codes, counts * y),
        weights=group_sums(codes, counts * weights),
        weight_squares=group_sums(codes, counts * weights**2),
        events=np.minimum(group_sums(codes, counts * above), group_sums(codes, counts * below)),
        prob_rows=np.array(prob_rows),
        prob_weights=samples.design_weights @ prob,
        unmodelled=_unmodelled(means, nonprob),
    )
    return means.estimate(Domains(nonprob, prob)), tally


def _unmodelled(means: Means, members: Bools) -> Bools:
    """Which subgroups an imputation model cannot tell from the rest, given (rows, k) `members`.

    It can if its columns predict the subgroup's indicator without error.
    """
    samples = means.samples
    if means.fit.imputed_from is None:
        return np.zeros(members.shape[1], dtype=bool)
    counts = samples.counts[:, None] * members
    x = take(samples.cells.x_nonprob, means.fit.imputed_from)
    sums = x.T @ samples.by_nonprob_cell(counts)
    slopes = np.linalg.lstsq(gram(x, samples.cells.counts), sums, rcond=1e-13)[0]
    return (sums * slopes).sum(axis=0) < (1 - 1e-6) * counts.sum(axis=0)


def _support(means: Means, tally: Tally) -> tuple[Floats, Bools, Bools]:
    """Each subgroup's effective size, whether it has enough events, and whether prob is thin.

    An estimator that averages predictions over a sampled reference rests on that sample's rows too,
    so its effective size is at most their number.
    """
    effective, samples = tally.effective, means.samples
    sampled = not (samples.margins_only or isinstance(samples.design, Complete))
    if sampled and (means.fit.means is not None or means.fit.imputed_from is not None):
        effective = np.minimum(effective, tally.prob_rows)
    return effective, np.round(tally.events, 6) >= FEW_EVENTS, sampled & (tally.prob_rows < THIN)


def table(
    means: Means, groups: Groups, measure: Measure, alpha: float
) -> tuple[pd.DataFrame, list[Note]]:
    """The table of `Result.by`, and its warnings."""
    samples, count = means.samples, len(groups.index)
    step = int(np.clip(_MOST_ENTRIES // sum(map(len, groups.codes)), 1, _MOST_AT_ONCE))
    figures, tallies = [], []
    for start in range(0, count, step):
        found, tally = measure(means, groups, np.arange(start, min(start + step, count)))
        figures.append([found.est, found.v1.diagonal(), found.v2.diagonal()])
        tallies.append(tally)
    est, v1, v2 = np.hstack(figures)
    tally = Tally(*map(np.concatenate, zip(*tallies, strict=True)))
    effective, eventful, thin_in_prob = _support(means, tally)
    nonzero = np.where(eventful, 1.0, 0.0)  # with few events, borrow as if every row were zero
    shown, for_se = (
        mean_intervals(est, root(v1 + v2), size, None, alpha, groups.pool, nonzero)
        for size in (effective, tally.size_for_se(effective))
    )
    shown = shown._replace(se=for_se.se)
    thin = shown.thin | ~eventful | thin_in_prob
    if groups.pool.binary:
        large = ~thin & (np.round(effective * np.minimum(est, 1 - est), 6) >= _ENOUGH_OF_EACH)
        usual = limits(est[large], shown.se[large], alpha, None, None, proportion=True)
        shown.low[large], shown.high[large] = usual
    columns = {
        "outcome": samples.name,
        **shown.columns(),
        "v1": v1,
        # What a tiny subgroup's variance was raised by is error from nonprob.
        "v2": np.where(shown.se > root(v1 + v2), shown.se**2 - v1, v2),
        "naive": tally.outcome / tally.rows,
        "n_nonprob": tally.rows.round().astype(int),
        "n_prob": tally.prob_rows.round().astype(int) * (not samples.margins_only),
        "population_size": tally.weights if samples.margins_only else tally.prob_weights,
        "thin": thin,
    }
    notes = thin_notes(groups.index[thin]) + unmodelled_notes(groups.index[tally.unmodelled])
    return pd.DataFrame(columns, groups.index), groups.notes + notes


def difference(
    means: Means, groups: Groups, measure: Measure, pair: tuple[Any, Any]
) -> tuple[Estimate, list[Note]]:
    """The mean of the first subgroup of `pair` less that of the second, and its warnings."""
    which = grouping.find_pair(groups.index, pair, "a subgroup that both samples have")
    found, tally = measure(means, groups, np.array(which))
    covariance = found.v1 + found.v2
    if covariance.trace() - 2 * covariance[0, 1] < -1e-9 * covariance.trace():
        raise DataError(
            "The joint inclusion probabilities give this difference a negative variance. Describe "
            "the design by its strata and clusters instead."
        )
    effective, eventful, thin_in_prob = _support(means, tally)
    gap, for_se = (
        gap_between(found.est, covariance, size, groups.pool, np.where(eventful, 1.0, 0.0))
        for size in (effective, tally.size_for_se(effective))
    )
    gap = gap._replace(variance=for_se.variance)
    labels, degrees = groups.index[which], degrees_of_freedom(means.samples)
    notes = thin_notes(labels[gap.thin | ~eventful | thin_in_prob])
    notes += unmodelled_notes(labels[tally.unmodelled])
    if gap.degrees is None:
        return estimate(gap.est, root(gap.variance), degrees), notes
    return estimate(gap.est, root(gap.variance), min(gap.degrees, degrees), method="t"), notes
