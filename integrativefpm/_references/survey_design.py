"""The public description of a complex reference survey."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from .._frames.columns import as_frame
from .._messages import Note, issue
from .._stored import stored
from ..errors import DataError
from .design import Design
from .design_columns import DesignColumns, choose
from .pairwise import pairwise_design
from .replicates import replicate_design
from .stratified_columns import LONELY_POLICIES, stratified_design

_Variables: TypeAlias = str | Sequence[str] | ArrayLike


@stored(public=True)
@dataclass(frozen=True, init=False, repr=False, eq=False)
class SurveyDesign:
    """A probability sample and the way it was drawn, as in R's survey package.

    Pass it as ``prob`` to any estimator. Describe the design in one of three ways: by `strata`,
    `clusters` and `fpc`; by `replicates`; or by `joint_probabilities`. With `weights` alone, rows
    count as drawn with replacement, as in R's ``svydesign(ids=~1)``.

    Parameters
    ----------
    frame : DataFrame
        The covariates and the design columns. It is never changed.
    weights : column name or array
        Design weights. Rows of weight 0 stay in the design, outside the domain of the estimate.
        May be omitted where `fpc` or `joint_probabilities` imply them.
    strata : column name, array, or a list of them
        A list is cross-classified.
    clusters : column name, array, or a list of them
        Primary sampling units, nested in strata: one label in two strata is two clusters. A list
        gives the stages, largest first. A later stage counts only if it has an `fpc`.
    fpc : number, column name, array, or a list with one for each stage
        The number of clusters (or of rows, without clusters) in the population of each row's
        stratum; or the fraction of them sampled, if no value is above 1. One number stands for
        a column of it.
    lonely : {"fail", "adjust", "average", "certainty", "remove"}
        For a stratum with one cluster, unless `fpc` makes it certain: raise; centre it at the
        overall mean; give it the mean variance of the other strata; or (the last two) give it none.
    joint_probabilities : (n, n) array
        Inclusion probabilities of each pair of rows, with each row's own on the diagonal, for the
        Horvitz-Thompson variance (Yang, Kim & Song eq. 24).
    replicates : list of column names, regular expression for column names, or matrix
        Replicate weights, one replicate a column. Where an expression finds several families of
        columns, the one named after `weights` is used, or else the one that starts with the
        expression. A copy of the full-sample weights is left out.
    replicate_type : str
        "JK1", "JK2", "JKn" (needs `rscales`), "BRR", "Fay" (needs `rho`), "successive-difference",
        "ACS", "bootstrap" or "other" (needs `scale` or `rscales`), in any case.
    rho : float
        Fay's coefficient.
    scale : float
    rscales : float or one for each replicate
        The variance is ``scale * sum(rscales * (replicate estimate - centre) ** 2)``.
    mse : bool
        True centres at the full-sample estimate, and False at the mean of the replicates. The
        default is True for "ACS", as the Census Bureau prescribes, and False otherwise.
    combined_weights : bool
        False if the replicates are multipliers of `weights` rather than full weights.

    Raises
    ------
    DataError
        If a design variable is absent, incomplete or inconsistent, or an option does not apply.

    Examples
    --------
    >>> frame = pd.DataFrame({"region": [1, 1, 2, 2], "psu": [1, 2, 1, 2], "w": [50, 60, 70, 80]})
    >>> SurveyDesign(frame, "w", strata="region", clusters="psu")
    <SurveyDesign: 4 rows, weights sum to 260; 2 strata, 4 clusters, with replacement>
    """

    _frame: pd.DataFrame
    _design: Design
    _columns: frozenset[str]
    _notes: tuple[Note, ...] = ()

    def __init__(
        self,
        frame: Any,
        weights: str | ArrayLike | None = None,
        *,
        strata: _Variables | None = None,
        clusters: _Variables | None = None,
        fpc: _Variables | float | None = None,
        lonely: str = "fail",
        joint_probabilities: ArrayLike | None = None,
        replicates: _Variables | re.Pattern[str] | None = None,
        replicate_type: str | None = None,
        rho: float | None = None,
        scale: float | None = None,
        rscales: ArrayLike | None = None,
        mse: bool | None = None,
        combined_weights: bool = True,
    ) -> None:
        lonely = choose(lonely, LONELY_POLICIES, "lonely")
        staged = _given(
            strata=strata, clusters=clusters, fpc=fpc, lonely=None if lonely == "fail" else lonely
        )
        whole = _given(replicates=replicates, joint_probabilities=joint_probabilities)
        if whole and len(whole + staged) > 1:
            raise DataError(
                f"{whole[0]} describe the whole design, so {', '.join(whole[1:] + staged)} would "
                "have no effect. Give one description of the design."
            )
        if "lonely" in staged and strata is None and clusters is None:
            raise DataError("lonely would have no effect without strata. Name them, or omit it.")
        options: dict[str, Any] = {
            "replicate_type": replicate_type,
            "rho": rho,
            "scale": scale,
            "rscales": rscales,
            "mse": mse,
        }
        stray = _given(**options, combined_weights=None if combined_weights is True else False)
        if stray and replicates is None:
            raise DataError(
                f"{', '.join(stray)} would have no effect without replicates. Name the columns of "
                "replicate weights with replicates=."
            )

        frame = as_frame(frame, "frame")
        table = DesignColumns(frame)
        numbers = None if weights is None else table.weights(weights)
        design: Design
        if joint_probabilities is not None:
            design = pairwise_design(frame.index, numbers, joint_probabilities)
        elif replicates is None:
            design = stratified_design(table, numbers, strata, clusters, fpc, lonely)
        elif numbers is None:
            raise DataError("replicates need the full-sample weights too. Pass weights.")
        else:
            design = replicate_design(
                table, numbers, replicates, combined_weights=combined_weights, **options
            )
        object.__setattr__(self, "_frame", frame)
        object.__setattr__(self, "_design", design)
        object.__setattr__(self, "_columns", frozenset(table.used))
        issue(table.notes)
        # Each fit lists them among its notes, without warning again.
        object.__setattr__(self, "_notes", tuple(Note(note.text) for note in table.notes))

    def __repr__(self) -> str:
        weights = self._design.weights
        return (
            f"<SurveyDesign: {len(weights):,} rows, weights sum to {weights.sum():,.0f}; "
            f"{self._design.description}>"
        )


def _given(**options: object) -> list[str]:
    return [name for name, value in options.items() if value is not None]
