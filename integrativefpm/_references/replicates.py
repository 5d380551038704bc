"""Designs given as replicate weights."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, name_rows, suggest
from .._typing import Bools, Floats
from ..errors import DataError
from .design import Design
from .design_columns import DesignColumns, choose, numbers

_TYPES = ("JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference", "ACS", "bootstrap", "other")
_FIXED_SCALE = ("JK2", "BRR", "Fay", "successive-difference", "ACS")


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
        if self.mse:
            return np.zeros_like(self.weights)
        counted = self.factors > 0
        return self.deviations @ (counted / counted.sum())

    @cached_property
    def _rank(self) -> int:
        """Of the replicate weights, from their small cross-product, without forming them."""
        mixed = self.weights @ self.deviations
        gram = self.deviations.T @ self.deviations + mixed + mixed[:, None]
        gram += self.weights @ self.weights
        # The largest eigenvalue grows with the number of replicates; a column's norm does not.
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
    """Check the replicate weights against the full-sample weights and the options."""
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
    variables = _variables(table, replicates)
    factors = _factors(method, len(variables), rho, scale, rscales)

    matrix = np.empty((len(weights), len(variables)), order="F")
    for place, variable in enumerate(variables):
        matrix[:, place] = numbers(variable)
        infinite = np.isinf(matrix[:, place])
        if infinite.any():
            raise DataError(
                f"{variable.name} is infinite in {name_rows(table.index, infinite)}. Correct them."
            )
    # A row that its weight leaves out of the estimate must stay out of the replicates.
    matrix[weights == 0] = 0
    _check_reading(matrix, weights, combined_weights)
    if not combined_weights:
        matrix *= weights[:, None]
    _check_totals(matrix.sum(axis=0) / weights.sum(), variables)
    matrix -= weights[:, None]
    if not matrix.any():
        raise DataError("The replicates all equal the weights, so they hold no variance.")
    return Replicates(weights, matrix, factors, bool(mse), method)


def _variables(table: DesignColumns, replicates: Any) -> list[pd.Series]:
    full_sample = set(table.used)
    if isinstance(replicates, str | re.Pattern):
        try:
            pattern = re.compile(replicates)
        except re.error as error:
            raise DataError(
                f"replicates={replicates!r} is not a regular expression: {error}. "
                "Correct it, or pass a list of column names."
            ) from error
        # "PWGTP" should find PWGTP1 to PWGTP80, and not the weights themselves.
        names = [name for name in table.columns.names if name not in full_sample]
        replicates = [name for name in names if pattern.search(name)]
        if not replicates:
            raise DataError(
                f"No column of frame matches replicates={pattern.pattern!r}. "
                + suggest(pattern.pattern, names)
            )
    elif isinstance(replicates, list | tuple | pd.Index):
        if all(isinstance(name, str) for name in replicates):
            names = [table.columns.find(name, "replicates column") for name in replicates]
            listed = pd.Index([*full_sample, *names])
            if listed.has_duplicates:
                raise DataError(
                    f"{listing(listed[listed.duplicated()].unique())} is named twice among weights "
                    "and replicates. List each replicate once, without the full-sample weights."
                )
        elif (
            len(replicates) == len(table.index)
            and all(np.ndim(row) == 1 and len(row) == len(replicates[0]) for row in replicates)
            and not isinstance(replicates[0], pd.Series)
        ):
            replicates = np.asarray(replicates)
    variables = table.several(replicates, "replicates")
    if len(variables) < 2:
        raise DataError(
            f"A variance needs at least two replicates; there is only {variables[0].name}. "
            "Pass a list of columns, a matrix, or a regular expression that matches them all."
        )
    return variables


def _factors(method: str, count: int, rho: Any, scale: Any, rscales: Any) -> Floats:
    """Each replicate's scale * rscales, with the defaults of R's svrepdesign."""
    if method != "Fay" and rho is not None:
        raise DataError("rho belongs to replicate_type='Fay'. Choose that type, or leave rho out.")
    if method == "Fay" and not (isinstance(rho, Real) and 0 <= float(rho) < 1):
        raise DataError(
            f"replicate_type='Fay' needs rho, at least 0 and below 1 (often 0.5), not {rho!r}."
        )
    if method in _FIXED_SCALE and not (scale is None and rscales is None):
        raise DataError(
            f"replicate_type={method!r} fixes scale and rscales. Leave them out, or choose "
            "replicate_type='other'."
        )
    if method == "JKn" and rscales is None:
        raise DataError(
            "replicate_type='JKn' needs rscales: for each replicate (n - 1) / n, where n is the "
            "number of clusters in the stratum that it drops one from."
        )
    if method == "other" and scale is None and rscales is None:
        raise DataError("replicate_type='other' needs scale, rscales or both.")
    if scale is None:
        scale = {
            "JK1": (count - 1) / count,
            "BRR": 1 / count,
            "Fay": 1 / (count * (1 - float(rho or 0)) ** 2),
            "successive-difference": 4 / count,
            "ACS": 4 / count,
            "bootstrap": 1 / (count - 1),
        }.get(method, 1.0)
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


def _check_reading(matrix: Floats, weights: Floats, combined: bool) -> None:
    """Refuse multipliers declared as weights, and the reverse.

    A row's replicates average about its weight, or about 1 if they are multipliers. Comparing row
    by row tells them apart even where the weights have mean 1.
    """
    means = matrix.mean(axis=1)
    as_weights = np.abs(means - weights).sum() / weights.sum()
    as_multipliers = np.abs(means - 1) @ weights / weights.sum()
    declared, other = (as_weights, as_multipliers) if combined else (as_multipliers, as_weights)
    if other < 0.5 and other < 0.9 * declared - 1e-6:
        used = weights > 0
        kind = "multipliers of the weights" if combined else "full weights, not multipliers"
        raise DataError(
            f"The replicates look like {kind}: they average {means[used].mean():.4g}, and the "
            f"weights {weights[used].mean():.4g}. Pass combined_weights={not combined}."
        )


def _check_totals(ratios: Floats, variables: list[pd.Series]) -> None:
    """Each replicate estimates the population size that the weights do; `ratios` compares them."""
    typical = float(np.median(ratios))
    if abs(typical - 1) > max(0.2, 2 * float(np.median(np.abs(ratios - typical)))):
        raise DataError(
            f"The replicates sum to {typical:.3g} times what the weights do. Check that they "
            "belong to these weights, are in the same units, and that combined_weights is False "
            "for multipliers and True for full weights."
        )
    stray = (ratios < 0.02) | (ratios > 20)
    if stray.any():
        place = int(stray.argmax())
        raise DataError(
            f"{variables[place].name} sums to {ratios[place]:.3g} times what the weights do, so "
            "it is not a replicate of them. Leave it out of replicates."
        )
