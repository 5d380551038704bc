"""The public description of a complex reference survey."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from .._frames.columns import as_frame
from .._memory import within_memory
from .._messages import Note, issue
from .._stored import stored
from .._typing import ColumnOrValues, TableLike
from ..errors import DataError
from .design import Design
from .design_columns import DesignColumns, choose
from .pairwise import pairwise_design
from .replicates import replicate_design
from .stratified_columns import LONELY_POLICIES, stratified_design

# One design variable or several, each by its column's name or by its values.
_Variables: TypeAlias = str | Sequence[str] | ArrayLike


@stored(public=True)
@dataclass(frozen=True, init=False, repr=False, eq=False)
class SurveyDesign:
    """A probability sample and the way it was drawn, as in R's survey package.

    Pass it as ``prob`` to `weigh` or to any estimator, alone or in a list of references. Describe
    the design in one of three ways: by ``strata``, ``clusters`` and ``fpc``; by ``replicates``; or
    by ``joint_probabilities``. With ``weights`` alone, the rows count as drawn with replacement,
    as in R's ``svydesign(ids=~1)``.

    Parameters
    ----------
    frame : DataFrame
        The covariates and the design columns. It is never changed. A ``.`` in a formula leaves
        the design columns out.
    weights : column name or array, optional
        The design weights. They may be omitted if ``fpc`` or ``joint_probabilities`` imply them.
        A row of weight 0 stays in the design, but is outside the population that is estimated.
    strata : column name, array, or a list of them, optional
        Each row's stratum, as labels of any type. The columns of a list are cross-classified.
    clusters : column name, array, or a list of them, optional
        Each row's primary sampling unit: R's ``ids``, with ``nest=TRUE``, so that one label in two
        strata is two clusters. A list gives the stages, largest first. A later stage adds to the
        variance only if it has an ``fpc``.
    fpc : number, column name, array, or a list with one for each stage, optional
        The finite population correction. It is the number of clusters in the population of each
        row's stratum, or the number of units if there are no clusters. If no value is above 1, it
        is the fraction sampled instead. One number stands for a whole column of that number.
    lonely : {"fail", "adjust", "average", "certainty", "remove"}, default "fail"
        What to do with a stratum that has one cluster, unless ``fpc`` says that it was taken
        whole; R's ``survey.lonely.psu``. "fail" raises an error. "adjust" centres it at the
        overall mean, which is conservative. "average" gives it the mean variance of the other
        strata. "certainty" and "remove" give it no variance.
    joint_probabilities : (n, n) array, optional
        The probability that each pair of rows is sampled together, with each row's own probability
        on the diagonal. It gives the Horvitz-Thompson variance, as R's ``pps=ppsmat(p)`` does.
    replicates : list of column names, regular expression or matrix, optional
        Replicate weights, with one replicate in each column; R's ``repweights``. If an expression
        matches several families of columns, the family named after ``weights`` is used, or else
        the one that starts with the expression. A copy of the full-sample weights is left out.
    replicate_type : str, optional
        How the replicates were made: "JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference",
        "ACS", "bootstrap" or "other", in upper or lower case. "JKn" needs ``rscales``, "Fay" needs
        ``rho``, and "other" needs ``scale`` or ``rscales``.
    rho : float, optional
        Fay's coefficient, from 0 to below 1.
    scale : float, optional
        The overall factor in the replicate variance, which is
        ``scale * sum(rscales * (replicate estimate - centre) ** 2)``. By default the
        ``replicate_type`` decides it.
    rscales : float or one for each replicate, optional
        Each replicate's own factor in that variance. The default is 1.
    mse : bool, optional
        True takes the full-sample estimate as the centre, and False the mean of the replicates.
        The default is True for "ACS", as the Census Bureau prescribes, and False otherwise.
    combined_weights : bool, default True
        False if the replicates are multipliers of ``weights``, rather than full weights.

    Returns
    -------
    SurveyDesign
        The design, which cannot be changed afterwards. It warns once, now, of anything doubtful.
        Each fit that uses it lists the same text among its notes.

    Raises
    ------
    DataError
        If a design variable is absent, incomplete or inconsistent, or an option does not apply.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"region": [1, 1, 2, 2], "psu": [1, 2, 1, 2], "w": [50, 60, 70, 80]})
    >>> fpm.SurveyDesign(frame, "w", strata="region", clusters="psu")
    <SurveyDesign: 4 rows, weights sum to 260; 2 strata, 4 clusters, with replacement>

    The same weights, with two half-samples as replicates:

    >>> frame = frame.assign(w1=[100, 0, 140, 0], w2=[0, 120, 0, 160])
    >>> fpm.SurveyDesign(frame, "w", replicates=["w1", "w2"], replicate_type="BRR")
    <SurveyDesign: 4 rows, weights sum to 260; 2 BRR replicates>
    """

    _frame: pd.DataFrame
    _design: Design
    _columns: frozenset[str]
    _notes: tuple[Note, ...] = ()

    @within_memory("Use fewer rows or replicates.")
    def __init__(
        self,
        frame: TableLike,
        weights: ColumnOrValues | None = None,
        *,
        strata: _Variables | None = None,
        clusters: _Variables | None = None,
        fpc: _Variables | float | None = None,
        lonely: Literal["fail", "adjust", "average", "certainty", "remove"] = "fail",
        joint_probabilities: ArrayLike | None = None,
        replicates: _Variables | re.Pattern[str] | None = None,
        replicate_type: Literal[
            "JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference", "ACS", "bootstrap", "other"
        ]
        | None = None,
        rho: float | None = None,
        scale: float | None = None,
        rscales: ArrayLike | None = None,
        mse: bool | None = None,
        combined_weights: bool = True,
    ) -> None:
        policy = choose(lonely, LONELY_POLICIES, "lonely")
        staged = _given(
            strata=strata, clusters=clusters, fpc=fpc, lonely=None if policy == "fail" else policy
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

        rows = as_frame(frame, "frame")
        table = DesignColumns(rows)
        numbers = None if weights is None else table.weights(weights)
        design: Design
        if joint_probabilities is not None:
            design = pairwise_design(rows.index, numbers, joint_probabilities)
        elif replicates is None:
            design = stratified_design(table, numbers, strata, clusters, fpc, policy)
        elif numbers is None:
            raise DataError("replicates need the full-sample weights too. Pass weights.")
        else:
            design = replicate_design(
                table, numbers, replicates, combined_weights=combined_weights, **options
            )
        object.__setattr__(self, "_frame", rows)
        object.__setattr__(self, "_design", design)
        object.__setattr__(self, "_columns", frozenset(table.used))
        issue(table.notes)
        # Each fit lists them among its notes, without warning again.
        object.__setattr__(
            self, "_notes", tuple(own._replace(serious=False) for own in table.notes)
        )

    def __repr__(self) -> str:
        weights = self._design.weights
        return (
            f"<SurveyDesign: {len(weights):,} rows, weights sum to {weights.sum():,.0f}; "
            f"{self._design.description}>"
        )


def _given(**options: object) -> list[str]:
    """The names of those options that are not None."""
    return [name for name, value in options.items() if value is not None]
