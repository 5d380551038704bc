"""Subgroup means, by columns that both samples have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._inference.domains import THIN
from .._inference.intervals import (
    Estimate,
    degrees_of_freedom,
    estimate,
    is_proportion,
    limits,
    root,
)
from .._inference.means import Domains, Estimates, Means
from .._messages import Note, listing, table_rows
from .._references.design import Complete
from .._samples.answers import find_pair
from .._solvers.linalg import gram, take
from .._typing import Ints
from ..errors import DataError
from .diagnostics import FEW_EVENTS, effective_size, few_events

_MOST_NUMBERS = 500


@dataclass(frozen=True, eq=False)
class Groups:
    """Each used row's group in both samples, or -1, and the labels of the groups."""

    codes: tuple[Ints, Ints]
    index: pd.Index
    notes: list[Note]


# It gives the means of the subgroups with these numbers, and the columns that describe them.
Measure = Callable[[Means, Groups, Ints], tuple[Estimates, dict[str, Any]]]


def check_names(means: Means, names: str | Sequence[str]) -> list[str]:
    """The columns as a list, if this fit can have subgroups."""
    if means.samples.margins_only and means.fit.means is not None:
        raise DataError(
            "Margins do not identify this estimator's subgroup means, which need the covariates' "
            "means in each subgroup. Use calibration(...).by(...), or give a Census table."
        )
    names = list(names) if pd.api.types.is_list_like(names) else [str(names)]
    if not names:
        raise DataError("Name at least one column to form the subgroups.")
    return list(names)


def find_groups(means: Means, names: str | Sequence[str]) -> Groups:
    samples, margins, names = means.samples, means.samples.margins_only, check_names(means, names)
    rows = samples.nonprob_rows, samples.prob_rows[: 0 if margins else None]
    nonprob, prob = Columns(samples.frames[0], "nonprob"), Columns(samples.frames[1], "prob")
    keys, levels = [], []
    for name in names:
        own = nonprob.frame[nonprob.find(name)]
        twin = None if margins else prob.frame[prob.find(name)]
        variable = harmonise(name, own, twin, []).at(rows)
        coded = variable.categorical()
        assert coded.levels is not None
        if variable.levels is None and len(coded.levels) > _MOST_NUMBERS:
            raise DataError(
                f"{name!r} has {len(coded.levels):,} different numbers. Cut it into bands, in both "
                "samples, with pandas.cut."
            )
        keys.append(np.concatenate(coded.values))
        levels.append(coded.levels)
    known = np.all([key >= 0 for key in keys], axis=0)
    shape = tuple(max(len(labels), 1) for labels in levels)
    cells, place = np.unique(
        np.ravel_multi_index([key[known] for key in keys], shape), return_inverse=True
    )
    codes = np.full(len(known), -1)
    codes[known] = place
    parts = zip(levels, np.unravel_index(cells, shape), strict=True)
    labels = [[own[code] for code in key] for own, key in parts]
    index = pd.MultiIndex.from_arrays(labels, names=names) if names[1:] else pd.Index(labels[0])
    index = index.set_names(names)

    split, notes = len(rows[0]), []
    shared = np.isin(np.arange(len(cells)), codes[:split])
    shared &= margins or np.isin(np.arange(len(cells)), codes[split:])
    if not shared.any():
        raise DataError(
            f"No subgroup of {listing(names)} has rows in both samples. Give them the same labels."
        )
    if not shared.all():
        text = f"Left out, since only one sample has them: {listing(index[~shared])}."
        notes.append(Note(text, serious=True))
    if not known.all():
        lacking = [
            table_rows(frame.index, own[~part])
            for frame, own, part in zip(samples.frames, rows, np.split(known, [split]), strict=True)
        ]
        text = (
            f"{lacking[0]:,} rows of nonprob and {lacking[1]:,} of prob "
            f"have no value for {listing(names)}, and are in no subgroup."
        )
        notes.append(Note(text, serious=True))
    codes = np.append(np.where(shared, np.cumsum(shared) - 1, -1), -1)[codes]
    return Groups((codes[:split], codes[split:]), index[shared], notes)


def measure(means: Means, groups: Groups, which: Ints) -> tuple[Estimates, dict[str, Any]]:
    """The `Measure` of rows in memory."""
    nonprob, prob = (codes[:, None] == which for codes in groups.codes)
    everyone = np.ones((1, len(which)), bool)
    domains = Domains(nonprob, everyone if means.samples.margins_only else prob)
    return means.estimate(domains), _describe(means, domains)


def _describe(means: Means, domains: Domains) -> dict[str, Any]:
    """Each subgroup's sizes, and whether it is thin or unknown to an imputation model."""
    samples = means.samples
    counts = samples.counts[:, None] * domains.nonprob
    weights = means.effective_weights[samples.nonprob_cell]
    thin = np.array([effective_size(weights, column) < THIN for column in counts.T])
    thin |= np.array([few_events(samples, rows) for rows in domains.nonprob.T])
    index = samples.frames[1].index
    n_prob = np.array([table_rows(index, samples.prob_rows[rows]) for rows in domains.prob.T])
    if not isinstance(samples.design, Complete):
        thin |= n_prob < THIN
    unmodelled = np.zeros_like(thin)
    if means.fit.imputed_from is not None:
        x = take(samples.cells.x_nonprob, means.fit.imputed_from)
        sums = x.T @ samples.by_nonprob_cell(counts)
        fitted = np.linalg.lstsq(gram(x, samples.cells.counts), sums, rcond=1e-13)[0]
        unmodelled = (sums * fitted).sum(axis=0) < (1 - 1e-6) * counts.sum(axis=0)
    margins = means.samples.margins_only
    return {
        "naive": samples.outcome @ counts / counts.sum(axis=0),
        "n_nonprob": counts.sum(axis=0).round().astype(int),
        "n_prob": n_prob * (not margins),
        "population_size": weights @ counts if margins else samples.design_weights @ domains.prob,
        "thin": thin,
        "unmodelled": unmodelled,
    }


def _cautions(index: pd.Index, thin: np.ndarray, unmodelled: np.ndarray) -> list[Note]:
    notes = []
    if thin.any():
        text = (
            f"Thin subgroups, with under {THIN} effective rows in a sample or under {FEW_EVENTS} "
            f"events, have unreliable intervals: {listing(index[thin])}."
        )
        notes.append(Note(text, serious=True))
    if unmodelled.any():
        text = (
            f"The imputation model has no term for the subgroups {listing(index[unmodelled])}, so "
            "their estimates miss any difference that its covariates do not explain. Add them to "
            "the formula, or use integrative_fpm or doubly_robust."
        )
        notes.append(Note(text, serious=True))
    return notes


def table(
    means: Means, groups: Groups, measure: Measure, alpha: float
) -> tuple[pd.DataFrame, list[Note]]:
    count, proportion = len(groups.index), is_proportion(means.samples)
    # A few subgroups at a time keep memory proportional to the rows.
    width = int(np.clip(2_000_000 // sum(map(len, groups.codes)), 1, 64))
    parts = []
    for start in range(0, count, width):
        found, about = measure(means, groups, np.arange(start, min(start + width, count)))
        v1, v2 = np.diag(found.v1), np.diag(found.v2)
        se = root(v1 + v2)
        low, high = limits(found.est, se, alpha, None, None, proportion)
        columns = {"outcome": means.samples.name, "est": found.est, "se": se}
        columns |= {"ci_low": low, "ci_high": high, "v1": v1, "v2": v2}
        parts.append(pd.DataFrame(columns | about))
    frame = pd.concat(parts).set_axis(groups.index)
    unmodelled = frame.pop("unmodelled").to_numpy()
    return frame, groups.notes + _cautions(groups.index, frame["thin"].to_numpy(), unmodelled)


def difference(
    means: Means, groups: Groups, measure: Measure, pair: tuple[Any, Any]
) -> tuple[Estimate, list[Note]]:
    which = find_pair(groups.index, pair, "a subgroup that both samples have")
    found, about = measure(means, groups, np.array(which))
    contrast = np.array([1.0, -1.0])
    notes = _cautions(groups.index[which], about["thin"], about["unmodelled"])
    covariance = found.v1 + found.v2
    variance = float(contrast @ covariance @ contrast)
    if variance < -1e-9 * covariance.trace():
        raise DataError(
            "The joint inclusion probabilities give this difference a negative variance. Describe "
            "the design by its strata and clusters instead."
        )
    return estimate(
        float(contrast @ found.est), root(variance), degrees_of_freedom(means.samples)
    ), notes
