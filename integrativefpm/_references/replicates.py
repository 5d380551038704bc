"""Designs given as replicate weights: their variance, and the scale that each type implies."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, listing
from .._stored import stored
from .._typing import Bools, Floats
from ..errors import DataError
from .design import Design, satterthwaite
from .design_columns import DesignColumns, choose
from .replicate_columns import find_replicates, replicate_weights

_TYPES = ("JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference", "ACS", "bootstrap", "other")
_FIXED_SCALE = ("JK2", "BRR", "Fay", "successive-difference", "ACS")
# These come from a Hadamard matrix, whose order is a multiple of 4.
_HADAMARD = ("BRR", "Fay", "successive-difference", "ACS")
# This many rows show the relative sizes of the clusters well enough.
_ENOUGH_ROWS = 10_000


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
        return f"{len(self.factors):,} {kind}replicates" + ", mse" * self.mse

    @property
    def degrees_of_freedom(self) -> int:
        return max(self._rank - 1, 1)

    def effective_degrees(self, values: Floats) -> float | None:
        """Rows whose weights rise and fall in the same replicates are taken for one cluster."""
        rows = np.flatnonzero(self.weights * values)
        rows = rows[:: 1 + len(rows) // _ENOUGH_ROWS]
        deviations = self.deviations[rows]
        # Only large changes count: small ones come from calibrating each replicate.
        sizes = np.abs(deviations)
        moves = np.sign(deviations) * (sizes > 0.6 * sizes.max(axis=1, keepdims=True))
        keys = np.random.default_rng(0).integers(2**40, size=len(self.factors))
        clusters, found = pd.factorize(moves.astype(np.int64) @ keys)
        if len(found) >= 0.9 * len(rows):
            return None
        expected = np.bincount(clusters, np.sqrt(deviations**2 @ self.factors)) ** 2
        observed = self.factors * (values @ self.deviations - values @ self._centre) ** 2
        # Replicates can be fewer than the clusters without the strata's having cost anything.
        nominal = self.degrees_of_freedom
        degrees = satterthwaite(expected, observed, max(nominal, len(found) // 2))
        return None if degrees is None else min(degrees, nominal)

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        inside = values if within is None else values * within
        shifts = self.deviations.T @ inside
        usable = np.ones(shifts.shape, dtype=bool)
        if within is not None:
            members = within.astype(float)
            sizes = self.weights @ members
            relative = 1 + self.deviations.T @ members / np.where(sizes > 0, sizes, 1)
            # A replicate without the domain has no mean there. It is left out of that column
            # alone, so that one thin domain cannot change the variance of another.
            usable = np.abs(relative) > 1e-10
            shifts /= np.where(usable, relative, 1)
            # Rows beyond the domain act through the fitted models, whatever its size.
            if (outside := values - inside).any():
                beyond = self.deviations.T @ outside
                usable |= np.abs(beyond).max(axis=0) > 1e-6 * np.abs(shifts).max(axis=0)
                shifts += beyond
        if not self.mse:
            counted = usable & (self.factors > 0)[:, None]
            shifts -= (shifts * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        shifts *= usable * np.sqrt(self.factors)[:, None]
        return shifts.T @ shifts

    def diagonal(self) -> Floats:
        centred = self.deviations - self._centre[:, None]
        return np.square(centred, out=centred) @ self.factors

    def resample(self, rng: np.random.Generator) -> Floats:
        """Random signs on the replicates' deviations. A weight can fall below 0."""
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
        """The rank of the replicate weights, from their small cross-product."""
        mixed = self.weights @ self.deviations
        gram = self.deviations.T @ self.deviations + mixed + mixed[:, None]
        gram += self.weights @ self.weights
        # The tolerance follows the columns' norms, which do not grow with their number.
        return int((np.linalg.eigvalsh(gram) > 1e-10 * gram.diagonal().max()).sum())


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
        if not isinstance(value, bool | np.bool_):
            raise DataError(f"{option} must be True or False, not {value!r}.")
    if replicate_type is None and scale is None and rscales is None:
        raise DataError(
            f"replicates need a replicate_type ({listing(_TYPES[:-1])}), or a scale. "
            "The survey's documentation says which."
        )
    method = "other" if replicate_type is None else choose(replicate_type, _TYPES, "replicate_type")
    variables = find_replicates(table, replicates, np.size(rscales))
    matrix = replicate_weights(table, variables, weights, combined_weights)
    if method == "BRR":
        _note_fay(table, matrix, weights)
    matrix -= weights[:, None]
    if not matrix.any():
        raise DataError("The replicates all equal the weights, so they hold no variance.")
    # One of rscales for each column says that the user has counted them.
    extra = None if np.size(rscales) == len(variables) else _full_sample(matrix, method)
    if extra is not None:
        text = f"The {variables[extra].name} repeats the full-sample weights"
        if isinstance(replicates, str | re.Pattern) and len(variables) > 2:
            matrix = np.delete(matrix, extra, axis=1)
            table.notes.append(Note(f"{text}, so it was not counted as a replicate."))
        else:
            text += ". Counting it as a replicate changes the variance: leave it out of replicates."
            table.notes.append(Note(text, serious=True))
    factors = _factors(method, matrix.shape[1], rho, scale, rscales)
    # The Census Bureau's formula centres at the full-sample estimate.
    return Replicates(
        weights, matrix, factors, method == "ACS" if mse is None else bool(mse), method
    )


def _full_sample(deviations: Floats, method: str) -> int | None:
    """The place of a "replicate 0", which is only the full-sample weights again."""
    count = deviations.shape[1]
    # A true replicate can equal the weights: for an empty zone of JK2, or a constant Hadamard row.
    if method == "JK2" or (method in _HADAMARD and count % 4 == 0):
        return None
    sizes = np.array([np.abs(column).sum() for column in deviations.T])
    copies = np.flatnonzero(sizes <= 0.02 * np.median(sizes))
    return int(copies[0]) if len(copies) == 1 else None


def _note_fay(table: DesignColumns, matrix: Floats, weights: Floats) -> None:
    """BRR gives half of the rows no weight. Taking Fay's replicates for it shrinks the variance."""
    least = np.median(matrix.min(axis=1)[weights > 0] / weights[weights > 0])
    if 0.1 < least < 0.95:
        text = (
            f"BRR replicates have weights of 0, but these fall only to about {least:.2f} of the "
            "full weights, so the standard error is too small. Pass replicate_type='Fay' with the "
            "rho in the survey's documentation."
        )
        table.notes.append(Note(text, serious=True))


def _factors(method: str, count: int, rho: Any, scale: Any, rscales: Any) -> Floats:
    """Each replicate's scale * rscales, with the defaults of R's svrepdesign."""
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
            f"{' and mse=True' * (method == 'ACS')}, which rscales multiply."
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
