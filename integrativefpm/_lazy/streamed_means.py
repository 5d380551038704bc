"""Means over streamed tables, with the variances of `LinearisedMeans` as sums over blocks.

Each block's influences come from `LinearisedMeans` itself. Only the derivatives of the means are
summed apart from it, by `refit.mean_sums`. In memory they are taken once the means are known;
here they are split so that the same pass gives both, for thousands of subgroups at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inference.domains import group_sums
from .._inference.influence import inflated, solve_adjoints
from .._inference.means import (
    SINGULAR,
    Domains,
    Estimates,
    LinearisedMeans,
    Means,
    Ratios,
    joining_covariance,
    smallest_adjustment,
)
from .._solvers.fit import Fit
from .._solvers.linalg import take
from .._stored import stored
from .._stored.lazy_format_2 import streamed_means_fields
from .._typing import Floats, Ints
from .distinct_rows import locate
from .equations import Equations
from .lazy_samples import LazySamples
from .passes import Block, Sums, block_offset, held_block, over_rows
from .refit import solve_on_every_row


class Members(NamedTuple):
    """Which rows of one sample belong to which of k means."""

    keys: pd.DataFrame  # the distinct values of the columns that form subgroups
    place: Ints  # for each of those, the place of its mean, or -1

    def of_rows(self, block: Block) -> Ints:
        """For each row of the block, the place of its mean, or -1."""
        return np.append(self.place, -1)[locate(self.keys, block.keys)][block.group]


EVERYONE = Members(pd.DataFrame(index=[0]), np.zeros(1, dtype=int))


class Linearised(NamedTuple):
    """k means over all the rows, and the adjoints that give any block's influence on them."""

    ratios: Ratios
    adjoints: Floats

    @classmethod
    def of(
        cls, fit: Fit, root: "Root", sums: tuple[Sums, Sums], known_size: float | None
    ) -> "Linearised":
        """Compute k subgroups' means and adjoints, from each sample's `mean_sums` for them.

        `known_size` is the population size to divide by, if it is not to be estimated.
        """
        nonprob, prob = sums
        everyone = (nonprob["rows"] == root.rows[0]) & (prob["rows"] == root.rows[1])
        totals, sizes = (nonprob["total"], prob["total"]), (nonprob["size"], prob["size"])
        ratios = Ratios.of(fit, totals, sizes, everyone, known_size)
        centred = nonprob["slope of total"].T - ratios.centres[0] * nonprob["slope of size"].T
        gradient = centred / ratios.sizes[0] + prob["slope of total"].T / ratios.sizes[1]
        return cls(ratios, solve_adjoints(root.jacobian, gradient))


@dataclass(frozen=True, eq=False)
class Root:
    """The solution on every row, and what the last of Newton's passes found there."""

    equations: Equations
    jacobian: Floats
    hat: Floats  # the inverse of the weighted cross-products, which gives a row's leverage
    gamma: Floats | None  # of `smallest_adjustment`; None without an outcome model
    rows: tuple[float, float]  # how many rows of each sample are used

    def on(self, block: Block) -> LinearisedMeans:
        """The whole table's solution applied to one block, from which its influences follow."""
        return LinearisedMeans(block.samples, self.equations.at(block.samples.cells))

    def reported_weights(self, x: Floats, fit: Fit) -> Floats:
        """The weights that reproduce the estimate, for the rows of x; `fit` is on the same rows.

        Without an outcome model they are the fit's own. With one, they get the adjustment
        ``v x'γ`` that `reproducing_weights` explains, with the whole table's γ.
        """
        if self.gamma is None or fit.beta is None:
            return np.asarray(fit.weights)
        index = take(x, fit.beta.columns) @ self.gamma
        return fit.weights + fit.equations["beta"].outcome * index


def _domains(sample: int, place: Ints, count: int) -> Domains:
    """Turn the subgroup numbers of a block's rows into `Domains`, with `count` subgroups.

    `sample` is 0 if the block is from nonprob and 1 if from the reference. The other sample gets no
    rows. A row whose `place` is -1 is in no subgroup.
    """
    inside = place[:, None] == np.arange(count)
    return Domains(inside[:0], inside) if sample else Domains(inside, inside[:0])


def _variance_sums(
    root: Root,
    overall: Linearised,
    means: Linearised,
    members: Members,
    extremes: tuple[Floats, Floats],
    block: Block,
) -> tuple[Sums, Sums]:
    """One block of nonprob's part in V2 of the `means`, and in the figures of the weights.

    `extremes` are the least and the greatest outcome within each mean's subgroup.
    """
    x, counts, y, on = block.x, block.counts, block.samples.y, root.on(block)
    fit, place, count = on.fit, members.of_rows(block), len(means.ratios.est)
    assert fit.smoother is not None and fit.weights is not None
    influences = on.influences(Domains.whole(block.samples), *overall)
    effective = on.implied_weights(overall.ratios, influences)
    weights = root.reported_weights(x, fit)
    if members.keys.shape[1]:
        influences = on.influences(_domains(0, place, count), *means)
    own = take(x, fit.smoother[0])
    leverage = fit.smoother[1] * np.einsum("ij,ij->j", root.hat @ own.T, own.T)
    by_group = {
        "effective": effective,
        "effective squares": effective**2,
        "above least": y > extremes[0][place],
        "below greatest": y < extremes[1][place],
    }
    sums = {name: group_sums(place, counts * v, count) for name, v in by_group.items()}
    return sums | {
        "v2": joining_covariance(influences.nonprob, counts, inflated(leverage), effective),
        "influence x": (counts * influences.nonprob[:, 0]) @ x,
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


@stored(from_format_2=streamed_means_fields)
@dataclass(frozen=True, eq=False)
class StreamedMeans(Means):
    """The means of a streamed fit. All its figures are those of every row.

    `samples` holds only the subsample, and `fit` is the whole table's solution on those rows.
    """

    samples: LazySamples
    figures: Sums  # the sums that describe both samples and the weights
    estimates: tuple[Floats, Floats, Floats, Floats]  # the fields of `overall`
    subsample_weights: tuple[Floats, Floats]  # the effective and the reported weight in each cell
    _solved: tuple[Root, Linearised] | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave the root out of a pickle, since it is of no use without the lazy table."""
        return self.__dict__ | {"_solved": None}

    @property
    def solved(self) -> tuple[Root, Linearised]:
        """The root and the overall mean. A stored result has neither, and `origin` says so."""
        assert self.samples.origin and self._solved
        return self._solved

    @cached_property
    def overall(self) -> Estimates:
        """The population's mean and its variances, as the passes found them."""
        return Estimates(*self.estimates)

    @cached_property
    def effective_weights(self) -> Floats:
        """The effective weights of the subsample's cells, under the whole table's solution."""
        return self.subsample_weights[0]

    @property
    def naive(self) -> float:
        """The unadjusted mean of the outcome over every row of nonprob."""
        return float(self.samples.in_units(self.figures["outcome"] / self.figures["nonprob x"][0]))

    @property
    def weight_figures(self) -> tuple[float, float, float]:
        """The `WeightFigures` of the whole table, from the sums over its blocks.

        They are Kish's effective size, the largest share of the weight that one row has, and the
        number of rows with a negative weight.
        """
        sums = self.figures
        size = (sums["effective"] ** 2 / sums["effective squares"]).item()
        return size, sums["greatest effective"] / sums["absolute effective"], sums["negative"]

    def estimate(self, domains: Domains) -> Estimates:
        """Not available: `Domains` mark only the subsample's rows. `measure` takes its place."""
        raise TypeError("A domain of the subsample says nothing of the other rows: use `measure`.")

    def measure(
        self,
        sums: tuple[Sums, Sums],
        members: tuple[Members, Members],
        known_size: float | None = None,
    ) -> tuple[Estimates, Sums]:
        """k means with their variances, and the sums of `_variance_sums`, from one more pass.

        `sums` has each sample's `mean_sums` for the k subgroups, and `members` their rows.
        """
        samples, (root, overall) = self.samples, self.solved
        means = Linearised.of(self.fit, root, sums, known_size)
        est = means.ratios.est + (samples.y_offset - block_offset(samples))
        extremes = sums[0]["least"], sums[0]["greatest"]
        work = partial(_variance_sums, root, overall, means, members[0], extremes)
        found = over_rows(samples, 0, work, list(members[0].keys), width=2 * (len(est) - 1)).whole
        # A lazy census has no V1, so its subsample serves here as well as all its rows would.
        in_prob = members[1] if not samples.is_lazy(1) else EVERYONE
        block = held_block(samples, 1, list(in_prob.keys))
        domains = replace(_domains(1, in_prob.of_rows(block), len(est)), known_size=known_size)
        influences = root.on(block).influences(domains, *means).prob
        v1 = self.design_covariance(influences, domains, est)
        return Estimates(est, v1, found["v2"], influences), found


def streamed_means(samples: LazySamples, start: Fit, fall_back: bool) -> StreamedMeans:
    """Solve on every row, from the subsample's fit `start`. One more pass gives the variance.

    `fall_back` allows the joint equations to give way to calibration if they have no root.
    """
    (equations, nonprob, prob), notes = solve_on_every_row(
        samples, Equations.of(samples.cells, start), fall_back
    )
    sums = nonprob.groups, prob.groups
    size, population = (each["count"].item() for each in sums)
    gamma = None
    if "moments" in nonprob.whole:  # the fit has an outcome model
        predicted = prob.whole["predicted"] - nonprob.whole["predicted"]
        gaps = np.array([population - sums[0]["size"].item(), predicted])
        gamma = smallest_adjustment(nonprob.whole["moments"], nonprob.whole["cross"], gaps)
    root = Root(
        equations,
        nonprob.whole["jacobian"] + prob.whole["jacobian"],
        np.linalg.pinv(nonprob.whole["smoother"], SINGULAR, hermitian=True),
        gamma,
        (sums[0]["rows"].item(), sums[1]["rows"].item()),
    )
    samples = samples.recounted(
        samples.counts * (size / samples.counts.sum()),
        samples.design_weights * (population / samples.design_weights.sum()),
    )
    fit = replace(equations.at(samples.cells), notes=(*start.notes, *notes))
    overall = Linearised.of(fit, root, sums, samples.known_size)
    held = LinearisedMeans(samples, fit)
    effective = held.implied_weights(
        overall.ratios, held.influences(Domains.whole(samples), *overall)
    )
    weights = effective, root.reported_weights(samples.cells.x_nonprob, fit)
    means = StreamedMeans(samples, fit, {}, (np.zeros(0),) * 4, weights, (root, overall))
    estimates, figures = means.measure(sums, (EVERYONE, EVERYONE), samples.known_size)
    figures |= {"outcome": sums[0]["outcome"].item(), "prob rows": root.rows[1]}
    for name, own in (("nonprob", nonprob), ("prob", prob)):
        figures |= {f"{name} {key}": own.whole[key] for key in ("x", "squares")}
    return replace(means, figures=figures, estimates=tuple(vars(estimates).values()))
