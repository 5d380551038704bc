"""The variance of a stratified sample of clusters, in one stage or several, and its bootstrap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._messages import counted
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .design import Design, gamma_counts, satterthwaite


@stored()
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
    """(strata,) the product of the earlier stages' sampling fractions; 1 at the first stage."""

    @property
    def corrections(self) -> Floats:
        """(strata,) the finite population correction of each stratum's variance.

        The variance between an earlier stage's clusters already includes this stage's. Only the
        share `reach`, which that stage's own correction took away, has to be added back.
        """
        return self.reach * (1 - self.fractions)

    @property
    def lonely(self) -> Bools:
        """The strata that were not taken whole, and have only one cluster to give a variance."""
        return (self.sizes == 1) & (self.corrections > 0)

    def totals(self, rows: Floats) -> Floats:
        """Sum (k, n) values of the rows within each cluster, giving (k, clusters)."""
        return rows if self.clusters is None else _sums(self.clusters, rows, len(self.strata))

    def spread(self, by_cluster: Floats) -> Floats:
        """Each row's value, from one value for each cluster."""
        return by_cluster if self.clusters is None else by_cluster[self.clusters]


@stored()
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
            parts.append(counted(len(first.strata), "cluster"))
        if len(self.stages) > 1:
            parts.append(f"{len(self.stages)} stages")
        parts.append("without replacement" if first.fractions.any() else "with replacement")
        if any(stage.lonely.any() for stage in self.stages):
            parts.append(f"lonely={self.lonely}")
        return ", ".join(parts)

    @property
    def degrees_of_freedom(self) -> int:
        """The first-stage clusters that have any weight, less the strata that they lie in."""
        first = self.stages[0]
        occupied = first.strata[first.totals(self.weights[None])[0] > 0]
        return max(len(occupied) - int(np.count_nonzero(np.bincount(occupied))), 1)

    def effective_degrees(self, values: Floats) -> float | None:
        """Satterthwaite's rule over the clusters of every stage, at most the nominal degrees."""
        if self.stages[0].clusters is None:
            return None
        used, weighted = (self.weights * (values != 0))[None], (self.weights * values)[None]
        expected = [self._variances(stage) * stage.totals(used)[0] ** 2 for stage in self.stages]
        observed = [self._centred(stage, weighted)[0] ** 2 for stage in self.stages]
        # Later stages bring degrees of freedom of their own.
        later = sum(len(stage.strata) - len(stage.sizes) for stage in self.stages[1:])
        nominal = self.degrees_of_freedom
        degrees = satterthwaite(np.concatenate(expected), np.concatenate(observed), nominal + later)
        return None if degrees is None else min(degrees, nominal)

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """The cross-products of the clusters' centred totals, summed over the stages."""
        weighted = np.multiply(values.T, self.weights, order="C")
        result = np.zeros((len(weighted), len(weighted)))
        for stage in self.stages:
            centred = self._centred(stage, weighted)
            inflation = self._inflation(stage, within)
            result += centred @ centred.T * np.sqrt(np.outer(inflation, inflation))
        return result

    def sums_of_squares(self, within: Bools | None = None) -> list[tuple[int, Any]]:
        """For each stage, the squares of the clusters' totals, less those of the strata's means."""
        from scipy import sparse

        rows, terms = np.arange(len(self.weights)), []
        for stage in self.stages:
            clusters = rows if stage.clusters is None else stage.clusters
            strata, sizes = stage.strata[clusters], stage.sizes
            inflation = self._inflation(stage, None if within is None else within[:, None])
            of_clusters = self._factors(stage) * inflation
            of_strata = of_clusters * (sizes > 1) / sizes
            for sign, units, factors in ((1, clusters, of_clusters), (-1, strata, of_strata)):
                values = self.weights * np.sqrt(factors)[strata]
                terms.append((sign, sparse.csr_array((values, (units, rows)))))
        return terms

    def diagonal(self) -> Floats:
        """Each row's squared weight, times its clusters' coefficients summed over the stages."""
        return self.weights**2 * sum(stage.spread(self._variances(stage)) for stage in self.stages)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Rao and Wu's rescaled bootstrap, with n - 1 draws.

        A weight can fall below 0 only under lonely="average" or with several stages.
        """
        return self.weights * sum((draw(rng) for draw in self._draws), 1)

    def _centred(self, stage: Stage, weighted: Floats) -> Floats:
        """The clusters' totals of (k, n) weighted values, less their stratum's mean.

        They are scaled so that the squares of a row of the (k, clusters) result sum to a variance.
        """
        totals, sizes = stage.totals(weighted), stage.sizes
        # A lonely cluster is centred at 0, the overall mean of a linearised mean.
        means = _sums(stage.strata, totals, len(sizes)) * ((sizes > 1) / sizes)
        # One stratum needs no look-up for each cluster: it broadcasts.
        strata = stage.strata if len(sizes) > 1 else stage.strata[:1]
        centred = totals - means.take(strata, axis=1)
        centred *= np.sqrt(self._factors(stage))[strata]
        return centred

    def _factors(self, stage: Stage) -> Floats:
        """(strata,): what multiplies a stratum's sum of squares; n / (n - 1) with replacement."""
        return self._corrections(stage) * stage.sizes / np.maximum(stage.sizes - 1, 1)

    @cached_property
    def _draws(self) -> list["_RaoWu"]:
        """For each stage, a function that draws one bootstrap replicate."""
        return [_RaoWu(stage, self._variances(stage)) for stage in self.stages]

    def _variances(self, stage: Stage) -> Floats:
        """(clusters,): the coefficient of each cluster's squared total in the variance."""
        return (self._corrections(stage) * self._inflation(stage))[stage.strata]

    def _corrections(self, stage: Stage) -> Floats:
        """(strata,): the stage's corrections, with 0 for a lonely stratum unless it is adjusted."""
        return stage.corrections * ((stage.sizes > 1) | (self.lonely == "adjust"))

    def _inflation(self, stage: Stage, within: Bools | None = None) -> Floats:
        """For ``lonely="average"``: the number of strata over the number that give a variance.

        Multiplying by it gives each lonely stratum the mean variance of the others. As in R, a
        domain counts only the strata that it has rows in, so there is one factor for each column
        of `within`, or else a single one.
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


class _RaoWu:
    """Rao and Wu's bootstrap of one stage. A call draws each row's relative change of weight.

    A stratum of n clusters gets n - 1 draws with replacement. A cluster that is drawn c times
    changes by ``√v (c n / (n - 1) - 1)``, which has mean 0 and the cluster's given variance v. A
    cluster that is alone in its stratum gets a gamma multiplier with that variance instead.
    """

    def __init__(self, stage: Stage, variances: Floats) -> None:
        sizes = stage.sizes
        self.stage = stage
        # The clusters by stratum; and for each draw, where its stratum starts and how long it is.
        self.order = np.argsort(stage.strata, kind="stable")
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


def _sums(codes: Ints, rows: Floats, size: int) -> Floats:
    """Sum each row of a (k, n) array within `codes`, which run up to `size`; giving (k, size)."""
    if size == 1:
        return rows.sum(axis=1, keepdims=True)
    sums = np.empty((len(rows), size))
    for place, row in enumerate(rows):
        sums[place] = np.bincount(codes, row, size)
    return sums
