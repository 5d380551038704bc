"""Designs given as replicate weights: their variance, and the scale that each type implies."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks.design_doubts import fay_as_brr_notes, repeated_weights_note
from .._messages import check_flag, listing
from .._stored import stored
from .._typing import Bools, Floats
from ..errors import DataError
from .design import Design, satterthwaite
from .design_columns import DesignColumns, choose
from .replicate_columns import find_replicates, replicate_weights

_TYPES = ("JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference", "ACS", "bootstrap", "other")
# These types have one right scale, so they take neither scale nor rscales.
_FIXED_SCALE = ("JK2", "BRR", "Fay", "successive-difference", "ACS")
# These come from a Hadamard matrix, whose order is a multiple of 4.
_HADAMARD = ("BRR", "Fay", "successive-difference", "ACS")
# This many rows show the relative sizes of the clusters well enough.
_ENOUGH_ROWS = 10_000
# A change of weight above this share of the row's largest shows that its cluster was dropped or
# doubled. Smaller changes come from calibrating each replicate.
_LARGE_CHANGE = 0.6
# If the rows show this many patterns of change for each row, they were not sampled in clusters.
_UNCLUSTERED = 0.9
# A domain is absent from a replicate that leaves it less than this share of its weight.
_ABSENT = 1e-10
# Rows outside a domain matter if they move it by more than this share of what its own rows do.
_NEGLIGIBLE = 1e-6
# A replicate is a rounded copy of the weights if it deviates by under this share of a typical one.
_COPY = 0.02
# Directions of the replicates with less than this share of a column's squared norm add no rank.
_RANK_TOLERANCE = 1e-10


@stored()
@dataclass(frozen=True, eq=False)
class Replicates(Design):
    """The variance is the sum over replicates of factor * (replicate estimate - centre)²."""

    deviations: Floats
    """(n, replicates): each replicate's weights, less `weights`."""
    factors: Floats
    """(replicates,): R's scale * rscales."""
    mse: bool = False
    """Whether the centre is the full-sample estimate, rather than the replicates' mean."""
    method: str = "other"

    @property
    def description(self) -> str:
        kind = "" if self.method == "other" else f"{self.method} "
        return f"{len(self.factors):,} {kind}replicates" + (", mse" if self.mse else "")

    @property
    def degrees_of_freedom(self) -> int:
        """The rank of the replicate weights less 1, as in R's survey."""
        return max(self._rank - 1, 1)

    def effective_degrees(self, values: Floats) -> float | None:
        """Rows whose weights rise and fall in the same replicates are taken for one cluster."""
        rows = np.flatnonzero(self.weights * values)
        rows = rows[:: 1 + len(rows) // _ENOUGH_ROWS]
        deviations = self.deviations[rows]
        sizes = np.abs(deviations)
        moves = np.sign(deviations) * (sizes > _LARGE_CHANGE * sizes.max(axis=1, keepdims=True))
        # A random sum tells the patterns apart, far faster than comparing whole rows would.
        keys = np.random.default_rng(0).integers(2**40, size=len(self.factors))
        clusters, found = pd.factorize(moves.astype(np.int64) @ keys)
        if len(found) >= _UNCLUSTERED * len(rows):
            return None
        expected = np.bincount(clusters, np.sqrt(deviations**2 @ self.factors)) ** 2
        observed = self.factors * (values @ self.deviations - values @ self._centre) ** 2
        # A survey may publish fewer replicates than it has clusters. Its strata then cost the
        # clusters at most half of their degrees of freedom, whatever the number of replicates.
        nominal = self.degrees_of_freedom
        degrees = satterthwaite(expected, observed, max(nominal, len(found) // 2))
        return None if degrees is None else min(degrees, nominal)

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """The weighted cross-products of the replicates' shifts in the totals.

        With `within`, a replicate's shift is divided by its own relative size of the domain, which
        makes it the shift in the domain's mean.
        """
        inside = values if within is None else values * within
        shifts = self.deviations.T @ inside
        usable = np.ones(shifts.shape, dtype=bool)
        if within is not None:
            members = within.astype(float)
            sizes = self.weights @ members
            relative = 1 + self.deviations.T @ members / np.where(sizes > 0, sizes, 1)
            # A replicate without the domain has no mean there. It is left out of that column
            # alone, so that one thin domain cannot change the variance of another.
            usable = np.abs(relative) > _ABSENT
            shifts /= np.where(usable, relative, 1)
            # Rows outside the domain move its mean through the fitted models. That effect does
            # not depend on the domain's size in the replicate.
            if (outside := values - inside).any():
                beyond = self.deviations.T @ outside
                usable |= np.abs(beyond).max(axis=0) > _NEGLIGIBLE * np.abs(shifts).max(axis=0)
                shifts += beyond
        if not self.mse:
            counted = usable & (self.factors > 0)[:, None]
            shifts -= (shifts * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        shifts *= usable * np.sqrt(self.factors)[:, None]
        return shifts.T @ shifts

    def sums_of_squares(self, within: Bools | None = None) -> list[tuple[int, Any]]:
        """One square for each replicate: its centred and scaled change of weights."""
        from scipy import sparse

        shifts = self.deviations.T.copy()
        if within is not None:
            shifts /= (1 + shifts @ within / (self.weights @ within))[:, None]
        if not self.mse:
            shifts -= shifts[self.factors > 0].mean(axis=0)
        shifts *= np.sqrt(self.factors)[:, None]
        return [(1, sparse.csr_array(shifts))]

    def diagonal(self) -> Floats:
        """The replicate variance of each row's own weight."""
        centred = self.deviations - self._centre[:, None]
        return np.square(centred, out=centred) @ self.factors

    def resample(self, rng: np.random.Generator) -> Floats:
        """Add up the replicates' deviations with random signs. A weight can fall below 0."""
        signed = rng.choice((-1.0, 1.0), len(self.factors)) * np.sqrt(self.factors)
        return self.weights + self.deviations @ signed - self._centre * signed.sum()

    @cached_property
    def _centre(self) -> Floats:
        """(n,): the weights that the replicates are centred at, less `weights`."""
        if self.mse:
            return np.zeros_like(self.weights)
        counted = self.factors > 0
        return self.deviations @ (counted / counted.sum())

    @cached_property
    def _rank(self) -> int:
        """The rank of the replicate weights, from their (replicates, replicates) cross-product."""
        mixed = self.weights @ self.deviations
        gram = self.deviations.T @ self.deviations + mixed + mixed[:, None]
        gram += self.weights @ self.weights
        return int((np.linalg.eigvalsh(gram) > _RANK_TOLERANCE * gram.diagonal().max()).sum())


def replicate_design(
    table: DesignColumns,
    weights: Floats,
    replicates: Any,
    *,
    replicate_type: str | None,
    rho: float | None,
    scale: float | None,
    rscales: Any,
    mse: bool | None,
    combined_weights: bool,
) -> Replicates:
    """The design that `replicates` and the options of `SurveyDesign` describe, once checked."""
    for option, value in (
        ("mse", False if mse is None else mse),
        ("combined_weights", combined_weights),
    ):
        check_flag(option, value)
    if replicate_type is None and scale is None and rscales is None:
        raise DataError(
            f"replicates need a replicate_type ({listing(_TYPES[:-1])}), or a scale. "
            "The survey's documentation says which."
        )
    method = "other" if replicate_type is None else choose(replicate_type, _TYPES, "replicate_type")
    variables = find_replicates(table, replicates, np.size(rscales))
    matrix = replicate_weights(table, variables, weights, combined_weights)
    if method == "BRR":
        table.notes += fay_as_brr_notes(matrix, weights)
    matrix -= weights[:, None]
    if not matrix.any():
        raise DataError("The replicates all equal the weights, so they hold no variance.")
    # A user who gives one of rscales for each column means every column to be a replicate.
    extra = None if np.size(rscales) == len(variables) else _full_sample(matrix, method)
    if extra is not None:
        # A column that a pattern happened to match is left out. One that the user listed stays.
        removed = isinstance(replicates, str | re.Pattern) and len(variables) > 2
        table.notes.append(repeated_weights_note(variables[extra].name, removed))
        matrix = np.delete(matrix, extra, axis=1) if removed else matrix
    factors = _factors(method, matrix.shape[1], rho, scale, rscales)
    # The Census Bureau's formula centres at the full-sample estimate.
    return Replicates(
        weights, matrix, factors, method == "ACS" if mse is None else bool(mse), method
    )


def _full_sample(deviations: Floats, method: str) -> int | None:
    """The place of a "replicate 0", a column that repeats the full-sample weights; or None."""
    count = deviations.shape[1]
    # A true replicate can equal the weights: for an empty zone of JK2, or a constant Hadamard row.
    if method == "JK2" or (method in _HADAMARD and count % 4 == 0):
        return None
    sizes = np.array([np.abs(column).sum() for column in deviations.T])
    copies = np.flatnonzero(sizes <= _COPY * np.median(sizes))
    return int(copies[0]) if len(copies) == 1 else None


def _factors(method: str, count: int, rho: Any, scale: Any, rscales: Any) -> Floats:
    """The factor of each of `count` replicates in the variance, which is ``scale * rscales``.

    The defaults for each `method` are those of R's svrepdesign.
    """
    if method != "Fay" and rho is not None:
        raise DataError(
            "rho belongs to replicate_type='Fay'. Choose that type if the survey's documentation "
            "gives a Fay coefficient; only otherwise leave rho out."
        )
    if method == "Fay" and not (isinstance(rho, Real) and 0 <= float(rho) < 1):
        raise DataError(
            f"replicate_type='Fay' needs rho, at least 0 and below 1 (often 0.5), not {rho!r}."
        )
    usual = {
        "JK1": (count - 1) / count,
        "BRR": 1 / count,
        "Fay": 1 / (count * (1 - float(rho or 0)) ** 2),
        "successive-difference": 4 / count,
        "ACS": 4 / count,
        "bootstrap": 1 / (count - 1),
    }.get(method, 1.0)
    if method in _FIXED_SCALE and not (scale is None and rscales is None):
        raise DataError(
            f"replicate_type={method!r} fixes scale and rscales. Leave them out; or start from "
            f"the same design, replicate_type='other' with scale={usual:.10g}"
            f"{' and mse=True' if method == 'ACS' else ''}, which rscales multiply."
        )
    if method == "JKn" and rscales is None:
        raise DataError(
            "replicate_type='JKn' needs rscales: for each replicate (n - 1) / n, where n is the "
            "number of clusters in the stratum that it drops one from."
        )
    if method == "other" and scale is None and rscales is None:
        raise DataError("replicate_type='other' needs scale, rscales or both.")
    if scale is None:
        scale = usual
    elif not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise DataError(f"scale must be a positive number, not {scale!r}.")
    try:
        each = np.broadcast_to(np.asarray(1 if rscales is None else rscales, dtype=float), count)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"rscales must be one number, or one for each of the {count:,} replicates."
        ) from error
    if not (np.isfinite(each).all() and each.min() >= 0 and each.any()):
        raise DataError("rscales must be finite, not negative, and not all zero.")
    return float(scale) * each
