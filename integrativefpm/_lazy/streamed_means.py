"""Means over streamed tables, with the variances of `LinearisedMeans` as sums over blocks."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._inference.influence import inflated, unsampled
from .._inference.means import Domains, Estimates, Means
from .._solvers.fit import Fit
from .._solvers.linalg import blocks, take
from .._stored import stored
from .._typing import Floats, Ints
from .equations import Equations
from .lazy_samples import LazySamples
from .passes import Block, Sums, held_block, over_rows
from .refit import shift_of, solve, values_of
from .source import locate


@dataclass(frozen=True, eq=False)
class Linearised:
    """k means on the solvers' scale, and what gives any row's influence on them."""

    equations: Equations
    shift: float
    est: Floats
    sizes: tuple[Floats, Floats]  # the divisors in nonprob and in prob
    centres: tuple[Floats, Floats]
    adjoints: Floats  # (coefficients, k): the effect on each mean of a change in each equation

    @classmethod
    def of(
        cls, samples: LazySamples, root: "Root", sums: tuple[Sums, Sums], whole: bool
    ) -> "Linearised":
        """From each sample's `group_sums`. See `LinearisedMeans._linearise`."""
        nonprob, prob = sums
        everyone = np.all([sums[i]["rows"] == root.rows[i] for i in (0, 1)], axis=0)
        own = ~everyone | ("alpha" not in root.equations.coefs)
        sizes: tuple[Any, Any] = np.where(own, nonprob["size"], prob["size"]), prob["size"]
        known = samples.known_size if whole else None
        if known:
            sizes = np.array([known]), np.array([known])
        parts = nonprob["total"] / sizes[0], prob["total"] / sizes[1]
        est = parts[0] + parts[1]
        centres = (0 * est, 0 * est) if known else (own * parts[0], np.where(own, parts[1], est))
        gradients = (nonprob["slope of total"].T - centres[0] * nonprob["slope of size"].T) / sizes[
            0
        ]
        gradients += prob["slope of total"].T / sizes[1]
        adjoints = -np.linalg.solve(root.jacobian.T, gradients)
        return cls(root.equations, shift_of(samples) * whole, est, sizes, centres, adjoints)

    def through_models(self, x: Floats, fit: Fit, score: str, rows: slice = slice(None)) -> Floats:
        """(rows, k): the effect of each row's `score`, a field of `Equation`, on the means."""
        total = np.zeros((len(x[rows]), len(self.est)))
        for name, adjoint in self.equations.split(self.adjoints).items():
            equation = fit.equations[name]
            if (values := getattr(equation, score)) is not None:
                total += (take(x[rows], equation.columns) @ adjoint) * values[rows, None]
        return total

    def influences(self, block: Block, fit: Fit, group: Ints, rows: slice = slice(None)) -> Floats:
        """(rows, k) effects of one more copy of each row. `group` is its mean's place, or -1."""
        sample, group = block.sample, group[rows]
        total = self.through_models(block.x, fit, "prob" if sample else "nonprob", rows)
        inside = np.flatnonzero(group >= 0)
        weights, values = (part[rows][inside] for part in values_of(block, fit, self.shift))
        own = group[inside]
        total[inside, own] += (
            weights * (values - self.centres[sample][own]) / self.sizes[sample][own]
        )
        return total


@dataclass(frozen=True, eq=False)
class Root:
    """The solution on every row, and what the last of Newton's passes found there."""

    equations: Equations
    jacobian: Floats
    hat: Floats  # the inverse that gives a row's leverage
    gamma: Floats | None  # the change that makes the weights reproduce the estimate
    rows: tuple[float, float]


def effective_weights(overall: Linearised, x: Floats, fit: Fit) -> Floats:
    """As `Means.effective_weights`, on the rows of x."""
    through = overall.through_models(x, fit, "outcome")[:, 0]
    return overall.sizes[1][0] * (np.asarray(fit.weights) / overall.sizes[0][0] + through)


def reported_weights(root: Root, x: Floats, fit: Fit) -> Floats:
    """As `reproducing_weights`, on the rows of x."""
    if root.gamma is None or fit.beta is None:
        return np.asarray(fit.weights)
    return fit.weights + fit.equations["beta"].outcome * (take(x, fit.beta.columns) @ root.gamma)


def _variance_sums(
    root: Root,
    overall: Linearised,
    means: Linearised,
    known: tuple[pd.DataFrame, Ints],
    extremes: tuple[Floats, Floats],
    block: Block,
) -> tuple[Sums, Sums]:
    """V2, and what describes the weights. `known` has the groups' keys, and their means' places."""
    x, counts, y, fit = block.x, block.counts, block.cells.y, root.equations.at(block.cells)
    assert fit.smoother is not None and fit.weights is not None
    group = np.append(known[1], -1)[locate(known[0], block.keys)][block.group]
    own, count = take(x, fit.smoother[0]), len(means.est)
    leverage = fit.smoother[1] * np.einsum("ij,ij->j", root.hat @ own.T, own.T)
    effective, weights = effective_weights(overall, x, fit), reported_weights(root, x, fit)
    factors = counts * inflated(leverage) ** 2 * unsampled(effective)
    v2, scores = np.zeros((count, count)), np.zeros(x.shape[1])
    for rows in blocks(len(x), count) if count > 4 else [slice(None)]:
        influences = means.influences(block, fit, group, rows)
        v2 += influences.T @ (factors[rows, None] * influences)
        scores += (counts[rows] * influences[:, 0]) @ x[rows]
    by_group = {
        "effective": effective,
        "effective squares": effective**2,
        "above least": y > extremes[0][group],
        "below greatest": y < extremes[1][group],
    }
    sums = {name: np.bincount(group + 1, counts * v, count + 1)[1:] for name, v in by_group.items()}
    return sums | {
        "v2": v2,
        "influence x": scores,
        "effective x": (counts * effective) @ x,
        "outcome squares": counts @ y**2,
        "weighted x": (counts * weights) @ x,
        "weight squares": counts @ weights**2,
        "least weight": weights.min(),
        "greatest weight": weights.max(),
        "greatest effective": np.abs(effective).max(),
        "absolute effective": counts @ np.abs(effective),
        "negative": counts @ (fit.weights < 0),
    }, {}


@stored()
@dataclass(frozen=True, eq=False)
class StreamedMeans(Means):
    """`fit` has the coefficients of every row, on the sampled ones. The figures are every row's."""

    samples: LazySamples
    figures: Sums  # the sums that describe both samples and the weights
    estimates: tuple[Floats, Floats, Floats, Floats]  # the fields of `overall`
    sampled_weights: tuple[Floats, Floats]  # effective, then reported, in each cell
    _solved: tuple[Root, Linearised] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_solved": None}

    @property
    def solved(self) -> tuple[Root, Linearised]:
        assert self.samples.origin and self._solved  # a stored result has neither, and says so
        return self._solved

    @cached_property
    def overall(self) -> Estimates:
        return Estimates(*self.estimates)

    @cached_property
    def effective_weights(self) -> Floats:
        return self.sampled_weights[0]

    @property
    def naive(self) -> float:
        return float(self.samples.in_units(self.figures["outcome"] / self.figures["nonprob x"][0]))

    @property
    def weight_figures(self) -> tuple[float, float, float]:
        """The effective size, the largest weight's share, and the rows of negative weight."""
        sums = self.figures
        size = (sums["effective"] ** 2 / sums["effective squares"]).item()
        return size, sums["greatest effective"] / sums["absolute effective"], sums["negative"]

    def estimate(self, domains: Domains) -> Estimates:
        raise TypeError("A domain of the sampled rows says nothing of the others: use `measure`.")

    def measure(
        self,
        sums: tuple[Sums, Sums],
        by: tuple[list[str], list[str]],
        known: tuple[tuple[pd.DataFrame, Ints], tuple[pd.DataFrame, Ints]],
        whole: bool = False,
    ) -> tuple[Estimates, Sums]:
        """One pass: the means whose `group_sums` are given, and the sums of `_variance_sums`."""
        samples, (root, overall) = self.samples, self.solved
        means = Linearised.of(samples, root, sums, whole)
        extremes = sums[0]["least"], sums[0]["greatest"]
        work = partial(_variance_sums, root, overall, means, known[0], extremes)
        found = over_rows(samples, 0, work, by[0]).whole
        # A lazy census has no V1, so its sample serves here as well as all of its rows would.
        block = held_block(samples, 1, [] if samples.is_lazy(1) else by[1])
        group = np.full(len(block.counts), 0 if whole else -1)
        if block.keys.shape[1]:
            group = np.append(known[1][1], -1)[locate(known[1][0], block.keys)][block.group]
        influences = samples.y_scale * means.influences(
            block, root.equations.at(block.cells), group
        )
        size = samples.known_size if whole else None
        est = samples.y_scale * means.est if size else samples.in_units(means.est)
        inside = group[:, None] == np.arange(len(est))
        v1 = self.design_covariance(influences, Domains(inside[:0], inside, size), est)
        return Estimates(est, v1, samples.y_scale**2 * found["v2"], influences), found


def _gamma(nonprob: Sums, wanted: Floats) -> Floats | None:
    if "moments" not in nonprob:
        return None
    # Centring m keeps the second target apart from the first.
    centring = np.array([[1, -nonprob["reach"][0, 1] / nonprob["reach"][0, 0]], [0, 1]])
    reach = nonprob["reach"] @ centring
    directions = np.linalg.lstsq(nonprob["moments"], reach, rcond=1e-14)[0]
    return directions @ np.linalg.lstsq(reach.T @ directions, wanted @ centring, rcond=1e-14)[0]


def streamed_means(samples: LazySamples, start: Fit, fall_back: bool) -> StreamedMeans:
    """Refit on every row, from the sample's fit; then take the variance, in one more pass."""
    (equations, nonprob, prob), notes = solve(
        samples, Equations.of(samples.cells, start), fall_back
    )
    sums = nonprob.groups, prob.groups
    size, population = (each["count"].item() for each in sums)
    predicted = prob.groups["total"].item() - shift_of(samples) * population
    gaps = [population - sums[0]["size"].item(), predicted - nonprob.whole.get("predicted", 0)]
    root = Root(
        equations,
        nonprob.whole["jacobian"] + prob.whole["jacobian"],
        np.linalg.pinv(nonprob.whole["smoother"], 1e-14, hermitian=True),
        _gamma(nonprob.whole, np.array(gaps)),
        (sums[0]["rows"].item(), sums[1]["rows"].item()),
    )
    samples = samples.recounted(
        samples.counts * (size / samples.counts.sum()),
        samples.design_weights * (population / samples.design_weights.sum()),
    )
    fit, x = (
        replace(equations.at(samples.cells), notes=(*start.notes, *notes)),
        samples.cells.x_nonprob,
    )
    overall = Linearised.of(samples, root, sums, whole=True)
    weights = effective_weights(overall, x, fit), reported_weights(root, x, fit)
    nothing, first = np.zeros(0), np.zeros(1, dtype=int)
    means = StreamedMeans(samples, fit, {}, (nothing,) * 4, weights, (root, overall))
    estimates, found = means.measure(sums, ([], []), ((nonprob.keys, first),) * 2, whole=True)
    figures = found | {"outcome": sums[0]["outcome"].item(), "prob rows": root.rows[1]}
    for name, own in (("nonprob", nonprob), ("prob", prob)):
        figures |= {f"{name} {key}": own.whole[key] for key in ("x", "squares")}
    return replace(means, figures=figures, estimates=tuple(vars(estimates).values()))
