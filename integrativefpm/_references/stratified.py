"""Stratified samples of clusters, in one stage or several."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, name_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .design import Design, gamma_counts
from .design_columns import DesignColumns, codes, numbers, renumber

_ROUNDING = 1e-7


LONELY_POLICIES = ("fail", "remove", "certainty", "adjust", "average")


def _sums(codes: Ints, rows: Floats, size: int) -> Floats:
    """(k, size): each of the k rows summed by code."""
    if size == 1:
        return rows.sum(axis=1, keepdims=True)
    sums = np.empty((len(rows), size))
    for place, row in enumerate(rows):
        sums[place] = np.bincount(codes, row, size)
    return sums


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of sampling. The strata of a later stage are the clusters of the one before."""

    clusters: Ints | None
    """(n,) each row's cluster, from 0 without gaps; None where rows were sampled singly."""
    strata: Ints
    """(clusters,) each cluster's stratum, from 0 without gaps."""
    sizes: Ints
    """(strata,) the number of clusters sampled."""
    fractions: Floats
    """(strata,) the sampling fractions; 0 for sampling with replacement."""
    reach: Floats
    """(strata,) the product of the earlier stages' fractions.

    That share of this stage's variance is missing from theirs, after their corrections.
    """

    @property
    def corrections(self) -> Floats:
        return self.reach * (1 - self.fractions)

    @property
    def lonely(self) -> Bools:
        """The strata that have a variance, and only one cluster to estimate it from."""
        return (self.sizes == 1) & (self.corrections > 0)

    def totals(self, rows: Floats) -> Floats:
        """(k, clusters), from (k, n)."""
        return rows if self.clusters is None else _sums(self.clusters, rows, len(self.strata))

    def spread(self, by_cluster: Floats) -> Floats:
        """(n,), from (clusters,)."""
        return by_cluster if self.clusters is None else by_cluster[self.clusters]


class _RaoWu:
    """Draws one stage's relative shifts of the weights, with these variances by cluster."""

    def __init__(self, stage: Stage, variances: Floats) -> None:
        sizes = stage.sizes
        self.stage = stage
        self.order = np.argsort(stage.strata, kind="stable")
        # Each stratum of n clusters gets n - 1 draws with replacement, from its part of `order`.
        self.starts = np.repeat(np.cumsum(sizes) - sizes, sizes - 1)
        self.spans = np.repeat(sizes, sizes - 1)
        self.roots = np.sqrt(variances)
        self.gains = self.roots * (sizes / np.maximum(sizes - 1, 1))[stage.strata]
        self.alone = np.flatnonzero((sizes[stage.strata] == 1) & (variances > 0))

    def __call__(self, rng: np.random.Generator) -> Floats:
        places = self.starts + (rng.random(len(self.spans)) * self.spans).astype(np.intp)
        counts = np.bincount(self.order[places], minlength=len(self.order))
        shifts = self.gains * counts - self.roots
        if len(self.alone):
            variances = self.roots[self.alone] ** 2
            shifts[self.alone] = gamma_counts(rng, np.ones_like(variances), variances) - 1
        return self.stage.spread(shifts)


@dataclass(frozen=True, eq=False)
class Stratified(Design):
    """The variance between cluster totals within strata, summed over the stages.

    `lonely` says what a stratum with one cluster adds: nothing ("remove", "certainty"), its squared
    total ("adjust"), or the mean of the other strata ("average", at the first stage only).
    """

    stages: tuple[Stage, ...]
    lonely: str = "fail"

    @property
    def description(self) -> str:
        first = self.stages[0]
        parts = [f"{len(first.sizes):,} strata"] if len(first.sizes) > 1 else []
        if first.clusters is not None:
            parts.append(f"{len(first.strata):,} cluster{'s' * (len(first.strata) > 1)}")
        if len(self.stages) > 1:
            parts.append(f"{len(self.stages)} stages")
        parts.append("without replacement" if first.fractions.any() else "with replacement")
        if any(stage.lonely.any() for stage in self.stages):
            parts.append(f"lonely={self.lonely}")
        return ", ".join(parts)

    @property
    def degrees_of_freedom(self) -> int:
        first = self.stages[0]
        occupied = first.strata[first.totals(self.weights[None])[0] > 0]
        return max(len(occupied) - int(np.count_nonzero(np.bincount(occupied))), 1)

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        weighted = np.multiply(values.T, self.weights, order="C")
        result = np.zeros((len(weighted), len(weighted)))
        for stage in self.stages:
            totals, sizes = stage.totals(weighted), stage.sizes
            # A lonely cluster is centred at 0, the overall mean of a linearised mean.
            means = _sums(stage.strata, totals, len(sizes)) * ((sizes > 1) / sizes)
            factors = self._corrections(stage) * sizes / np.maximum(sizes - 1, 1)
            # One stratum needs no look-up for each cluster: it broadcasts.
            strata = stage.strata if len(sizes) > 1 else stage.strata[:1]
            centred = totals - means.take(strata, axis=1)
            centred *= np.sqrt(factors)[strata]
            inflation = self._inflation(stage, within)
            result += centred @ centred.T * np.sqrt(np.outer(inflation, inflation))
        return result

    def diagonal(self) -> Floats:
        return self.weights**2 * sum(stage.spread(self._variances(stage)) for stage in self.stages)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Rao and Wu's rescaled bootstrap, with n - 1 draws.

        A weight can fall below 0 only under lonely="average" or with several stages.
        """
        return self.weights * sum((draw(rng) for draw in self._draws), 1)

    @cached_property
    def _draws(self) -> list[_RaoWu]:
        return [_RaoWu(stage, self._variances(stage)) for stage in self.stages]

    def _variances(self, stage: Stage) -> Floats:
        """(clusters,): the coefficient of each cluster's squared total."""
        return (self._corrections(stage) * self._inflation(stage))[stage.strata]

    def _corrections(self, stage: Stage) -> Floats:
        return stage.corrections * ((stage.sizes > 1) | (self.lonely == "adjust"))

    def _inflation(self, stage: Stage, within: Bools | None = None) -> Floats:
        """The factor that gives lonely strata the others' mean variance: (1,), or (k,) by domain.

        As in R, a domain counts only the strata that it has rows in.
        """
        lonely = stage.lonely
        if self.lonely != "average" or not lonely.any():
            return np.ones(1)
        if within is None:
            present = np.ones((1, len(lonely)), dtype=bool)
        else:
            present = _sums(stage.strata, stage.totals(within.T.astype(float)), len(lonely)) > 0
        missing, known = (present & lonely).sum(axis=1), (present & ~lonely).sum(axis=1)
        if ((missing > 0) & (known == 0)).any():
            raise DataError(
                "The rows of an estimate lie wholly in strata with one cluster, so "
                "lonely='average' has nothing to average. Use lonely='adjust', or merge strata."
            )
        return 1 + missing / np.maximum(known, 1)


def stratified_design(
    table: DesignColumns, weights: Floats | None, strata: Any, clusters: Any, fpc: Any, lonely: str
) -> Stratified:
    """Check the design variables and number the strata and clusters of each stage."""
    labels = table.several(strata, "strata")
    levels = table.several(clusters, "clusters")
    corrections = table.several(fpc, "fpc")
    level_codes = [codes(level) for level in levels]
    if len(corrections) > max(len(levels), 1):
        raise DataError(
            f"fpc has {len(corrections)} stages, but clusters has {len(levels)}. Give a clusters "
            "column for each stage; a row identifier serves for the last."
        )

    groups, count = codes(labels[0]) if labels else (np.zeros(len(table.index), dtype=np.intp), 1)
    for label in labels[1:]:
        groups, outer = _nest(groups, count, *codes(label))
        count = len(outer)

    stages: list[Stage] = []
    reach = np.ones(count)
    # Stages beyond the last fpc add nothing: the variance between clusters already holds theirs.
    for depth in range(max(len(corrections), 1)):
        units, homes = _nest(groups, count, *level_codes[depth]) if levels else (None, groups)
        sizes = np.bincount(homes, minlength=count)
        names = _StratumNames(labels + levels[:depth], groups, "cluster" if depth else "stratum")
        fractions = _fractions(corrections[depth], sizes, names) if corrections else np.zeros(count)
        stage = Stage(units, homes, sizes, fractions, reach)
        _check_lonely(stage, lonely, depth, names)
        stages.append(stage)
        if units is not None:
            groups, count, reach = units, len(homes), (reach * fractions)[homes]

    if weights is None:
        last = stages[-1]
        chances = last.spread((last.reach * last.fractions)[last.strata])
        if not chances.all():
            raise DataError(
                "SurveyDesign needs weights, unless fpc gives every stratum a finite population "
                "or joint_probabilities are given. For a whole population use Census."
            )
        weights = 1 / chances
    return Stratified(weights, tuple(stages), lonely)


def _nest(outer: Ints, outer_count: int, inner: Ints, inner_count: int) -> tuple[Ints, Ints]:
    """Number the pairs of codes that occur; return each row's pair and each pair's outer code."""
    if outer_count == 1:
        return inner, np.zeros(inner_count, dtype=np.intp)
    pairs, found = renumber(outer.astype(np.int64, copy=False) * inner_count + inner)
    return pairs, found // inner_count


class _StratumNames:
    """The strata of one stage in the user's words."""

    def __init__(self, labels: list[pd.Series], groups: Ints, noun: str) -> None:
        self.labels, self.groups, self.noun = labels, groups, noun

    def __call__(self, marked: Bools) -> str:
        if not self.labels:
            return "the sample"
        found = np.flatnonzero(marked)
        rows = [int((self.groups == group).argmax()) for group in found[:5]]
        cells = list(zip(*(label.iloc[rows].tolist() for label in self.labels), strict=True))
        shown = listing(cell if len(cell) > 1 else cell[0] for cell in cells)
        rest = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
        noun = self.noun if len(found) == 1 else {"stratum": "strata"}.get(self.noun, "clusters")
        return f"{noun} {shown}{rest} ({', '.join(str(label.name) for label in self.labels)})"


def _fractions(fpc: pd.Series, sizes: Ints, names: _StratumNames) -> Floats:
    """Each stratum's sampling fraction, from fractions or from population counts."""
    values = numbers(fpc)
    forms = "Give the number of clusters in each stratum's population, or the fraction sampled."
    if values.min() < 0:
        raise DataError(f"{fpc.name} is negative in {name_rows(fpc.index, values < 0)}. {forms}")
    given = np.empty(len(sizes))
    given[names.groups] = values
    differs = values != given[names.groups]
    if differs.any():
        differs &= ~np.isclose(values, given[names.groups], rtol=_ROUNDING, atol=0)
    if differs.any():
        varying = np.bincount(names.groups, differs) > 0
        example = values[names.groups == varying.argmax()]
        raise DataError(
            f"{fpc.name} varies within {names(varying)}, such as from {example.min():g} to "
            f"{example.max():g}. {forms} For unequal probabilities use joint_probabilities, or "
            "leave fpc out."
        )
    if given.max() > 1 + _ROUNDING:
        if given.min() < 1 - _ROUNDING:
            raise DataError(
                f"{fpc.name} mixes population counts, such as {given.max():g}, with fractions, "
                f"as in {names(given < 1 - _ROUNDING)}. Use one form for all strata."
            )
        short = given < sizes * (1 - _ROUNDING)
        if short.any():
            raise DataError(
                f"{fpc.name} is smaller than the number sampled in {names(short)}, such as "
                f"{given[short][0]:g} against {sizes[short][0]:,}. {forms}"
            )
        given = sizes / given
    return np.where(given > 1 - _ROUNDING, 1.0, given)


def _check_lonely(stage: Stage, lonely: str, depth: int, names: _StratumNames) -> None:
    marked = stage.lonely
    if not marked.any():
        return
    unit = "row" if stage.clusters is None else "cluster"
    unit = f"unit at stage {depth + 1}" if depth else unit
    fault = f"There is only one {unit} in {names(marked)}, which gives no variance."
    if lonely == "fail":
        raise DataError(
            f"{fault} Merge it with a similar one, or choose lonely='adjust' (centre it at the "
            "overall mean: conservative), 'average' (the mean variance of the other strata), "
            "'certainty' or 'remove' (it adds no variance)."
        )
    if lonely == "average" and (depth or marked.all()):
        raise DataError(
            f"{fault} lonely='average' serves only the first stage, and needs a stratum with two "
            "clusters. Choose lonely='adjust', 'certainty' or 'remove'."
        )
