"""Designs given as joint inclusion probabilities: their variance, and checks of the matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._memory import require_memory
from .._messages import listing, name_rows
from .._stored import stored
from .._typing import Bools, Floats
from ..errors import DataError
from .design import Design

# Probabilities may break their limits by this much, as those stored in single precision do.
_ROUNDING = 1e-6
# Published weights often have only two decimals, so they may miss 1 / probability by this share.
_WEIGHT_ROUNDING = 0.005
# Checking an (n, n) matrix, or taking its square root, needs about this many copies of it.
_COPIES = 4


@stored()
@dataclass(frozen=True, eq=False)
class Pairwise(Design):
    """The Horvitz-Thompson variance estimator: Yang, Kim & Song eq. 24."""

    kernel: Floats
    """(n, n): (π_ij - π_i π_j) / π_ij, which multiplies two rows' weighted values in a variance."""

    @property
    def description(self) -> str:
        return "joint inclusion probabilities"

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """``(d v)' kernel (d v)``, for the weights d and values v. It refuses a negative one."""
        weighted = self.weights[:, None] * values
        result = weighted.T @ (self.kernel @ weighted)
        result = (result + result.T) / 2
        variances = result.diagonal()
        # A variance of zero, as of a count under a fixed sample size, can round to below it.
        negative = variances < -1e-11 * np.abs(weighted).sum(axis=0) ** 2
        if negative.any():
            raise DataError(
                f"joint_probabilities give a negative variance ({variances[negative].min():.3g}), "
                "as the Horvitz-Thompson formula can in some samples. Check the matrix and its "
                "row order, or describe the design by strata and clusters or by replicates."
            )
        np.fill_diagonal(result, np.maximum(variances, 0))
        return result

    def diagonal(self) -> Floats:
        return self.kernel.diagonal() * self.weights**2

    def resample(self, rng: np.random.Generator) -> Floats:
        """Multiply the weights by normal variables with mean 1 and the kernel as covariance."""
        return self.weights * (1 + self._root @ rng.standard_normal(len(self.weights)))

    @cached_property
    def _root(self) -> Floats:
        """(n, n): the square root of the kernel, with any negative eigenvalues taken as 0."""
        require_memory(
            _COPIES * self.kernel.nbytes,
            f"A bootstrap from the joint probabilities of {len(self.weights):,} rows",
            "Leave variance at its default.",
        )
        used = self.weights > 0
        eigenvalues, vectors = np.linalg.eigh(self.kernel * used * used[:, None])
        kept = eigenvalues > 1e-12 * np.abs(eigenvalues).max()
        # The symmetric root is unique. Eigenvectors are not, and a seed must give the same draws
        # in every worker.
        return (vectors[:, kept] * np.sqrt(eigenvalues[kept])) @ vectors[:, kept].T


def pairwise_design(index: pd.Index, weights: Floats | None, given: Any) -> Pairwise:
    """The design whose joint inclusion probabilities are `given`, for the rows in `index`.

    Without `weights`, they are 1 over the diagonal.
    """
    require_memory(
        _COPIES * 8 * len(index) ** 2,
        f"The joint probabilities of {len(index):,} rows",
        "Describe the design by strata and clusters, or by replicates.",
    )
    joint = _matrix(index, given)
    _check_probabilities(index, joint)
    single = joint.diagonal()
    if weights is None:
        weights = 1 / single
    _check_weights(index, weights, single)
    kernel = 1 - np.outer(single, single) / ((joint + joint.T) / 2)
    np.fill_diagonal(kernel, np.maximum(1 - single, 0))
    return Pairwise(weights, kernel)


def _check_probabilities(index: pd.Index, joint: Floats) -> None:
    """Refuse a matrix that no design can have."""

    def refuse(where: Bools, fault: str) -> None:
        """Raise an error that shows the first entry marked in `where`, if there is one."""
        if where.any():
            row, column = divmod(int(where.argmax()), len(index))
            raise DataError(
                f"joint_probabilities {fault}: the entry for the rows "
                f"{listing(index[[row, column]])} is {joint[row, column]:g}."
            )

    single = joint.diagonal()
    refuse(
        ~((joint > 0) & (joint <= 1 + _ROUNDING)),
        "must be above 0 and at most 1, since every pair of rows was sampled together",
    )
    refuse(np.abs(joint - joint.T) > _ROUNDING * joint, "must be symmetric")
    refuse(
        joint > single * (1 + _ROUNDING),
        "cannot exceed either row's own probability, which belongs on the diagonal",
    )
    refuse(
        joint < single + single[:, None] - 1 - _ROUNDING,
        "cannot be below the sum of the two rows' own probabilities less 1",
    )


def _check_weights(index: pd.Index, weights: Floats, single: Floats) -> None:
    """Refuse weights that are not 1 over each row's own probability."""
    differs = (weights > 0) & (np.abs(weights * single - 1) > _WEIGHT_ROUNDING)
    if not differs.any():
        return
    fix = "Put the matrix in the row order of frame."
    # Leaving the weights out would hide a wrong order, and give each row another's weight.
    if not np.allclose(np.sort(weights), np.sort(1 / single), rtol=_WEIGHT_ROUNDING):
        fix += " If the weights were adjusted after sampling, give strata and clusters instead."
    row = int(differs.argmax())
    raise DataError(
        f"weights are not 1 over the diagonal of joint_probabilities in "
        f"{name_rows(index, differs)}, such as {weights[row]:g} against {1 / single[row]:g}. {fix}"
    )


def _matrix(index: pd.Index, given: Any) -> Floats:
    """`given` as an (n, n) array of floats."""
    wanted = f"joint_probabilities must be a {len(index):,} by {len(index):,} matrix of numbers"
    try:
        joint = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{wanted}, none of them missing.") from error
    if joint.shape != (len(index), len(index)):
        raise DataError(f"{wanted}, one for each pair of rows; its shape is {joint.shape}.")
    if isinstance(given, pd.DataFrame):
        labels = given.index
        if not labels.equals(index) and labels.isin(index).all():
            raise DataError(
                "joint_probabilities has the row labels of frame in another order, so it could "
                "be matched by label or by position. Pass an array in the row order of frame."
            )
    return joint
