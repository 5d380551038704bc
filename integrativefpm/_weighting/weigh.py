"""`weigh`: read its arguments, calibrate the non-probability sample once, and say what happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks.missing_codes import suspect_codes
from .._checks.weighting_doubts import cluster_notes
from .._estimators.flexible import check_rows
from .._estimators.steps import estimator
from .._frames.columns import Columns
from .._lazy.stand_ins import census_cells
from .._messages import check_choice, check_flag, issue, name_rows
from .._questionnaire.questions import file_labels
from .._references.design_columns import number_groups
from .._references.reference import ReferenceLike
from .._results.diagnostics import run_fit_checks
from .._samples.answers import declared_non_answers
from .._samples.arguments import DataArguments
from .._samples.paired_tables import read_counts
from .._samples.prepare import prepare
from .._samples.refine import refine
from .._samples.samples import Samples
from .._solvers.calibration.calibrate import METHODS, UNBOUNDED, Method, WeightFunction
from .._typing import ColumnOrValues, Floats, Ints, MissingPolicy, TableLike, UnmatchedPolicy
from ..errors import DataError
from .methodology import Recipe
from .solving import solve_weights
from .weighted import Weighted


@estimator
def weigh(
    formula: str,
    nonprob: TableLike,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    method: Method = "logistic",
    bounds: tuple[float | None, float | None] | None = None,
    base_weights: ColumnOrValues | None = None,
    clusters: ColumnOrValues | None = None,
    flexible: bool = False,
    freq_weights: ColumnOrValues | None = None,
    population_size: float | None = None,
    missing: MissingPolicy = "keep",
    unmatched: UnmatchedPolicy = "merge",
    non_answers: Sequence[str | float] = (),
) -> Weighted:
    """Weight a non-probability sample to the population, once for all of its questions.

    The weights give `nonprob` the population's total of every term in the formula. The result
    then estimates any mean, share, quantile or regression, with an interval that counts the
    sampling error of both `nonprob` and the reference. That interval leaves out any selection
    bias that the formula's terms do not explain.

    Parameters
    ----------
    formula : str
        The terms to balance, with no outcome, such as ``"~ age + sex * region"``. A margin may
        have thousands of levels. A formula is Python code, so never take one from a stranger.
    nonprob : DataFrame
        The non-probability sample, with the covariates and the questions: a pandas or polars
        DataFrame, or a pyarrow Table.
    $prob $weights
    method : {"logistic", "raking", "linear"}, default "logistic"
        How a weight depends on its index ``η``, a linear function of the terms. "logistic" is
        the inverse of a logistic chance of joining, so it exceeds 1. "raking" is proportional to
        ``exp(η)``. "linear" is proportional to ``1 + η``, and can be negative. Raking replaces
        "logistic" if there is no population size, or, with a warning, if weights above 1 cannot
        meet the margins.
    bounds : (float or None, float or None), optional
        The least and the greatest ratio of a weight to its starting weight, such as ``(0.3, 4)``.
        None leaves that side open. The margins still hold exactly; if they cannot, the error
        gives bounds that would do.
    base_weights : str or array-like, optional
        Starting weights for `nonprob`, such as a vendor's, on any scale: the name of a column, or
        one value for each row. By default every row starts with the same weight.
    clusters : str or array-like, optional
        Marks the rows of `nonprob` that joined together, such as a household's: the name of a
        column, or one value for each row. It changes the intervals, and not the weights.
    flexible : bool, default False
        Whether also to balance, approximately, curves in the numeric covariates and the
        interactions of pairs of covariates. It needs a survey or a census, and not only margins.
    $freq_weights
    population_size : float, optional
        The number of units in the population, to which the weights then add up. Margins that are
        only shares do not need it. Without any size the weights average 1, means and shares work,
        and ``total()`` raises an error.
    missing : {"keep", "drop", "raise"}, default "keep"
        What to do with rows that lack a covariate. "keep" fills each gap with a linear prediction
        from the same sample's other covariates, and calibrates the filled values. "drop" leaves
        those rows out. Both warn. "raise" makes any gap an error.
    unmatched : {"merge", "drop", "raise"}, default "merge"
        What to do with a level that only one of the samples has: merge it with another level,
        drop its rows, or raise an error that names it. The first two warn.
    non_answers : list of str or number, optional
        Further labels or codes that mean a refusal or "don't know", such as ``["Weiß nicht"]``.
        The usual English ones need no listing. In a question they never enter a mean, and in a
        covariate they are missing values unless the reference has them too.

    Returns
    -------
    Weighted
        The weights, and the methods that estimate with them.

    Raises
    ------
    $raises

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> import pandas as pd
    >>> poll = pd.DataFrame({"sex": ["f"] * 300 + ["m"] * 100, "agrees": [1] * 240 + [0] * 160})
    >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
    >>> panel.weights.round(2).unique().tolist()
    [0.67, 2.0]
    >>> panel.mean("agrees")[["est", "se"]].round(3).values.tolist()
    [[0.4, 0.012]]
    """
    check_choice("method", method, METHODS)
    check_flag("flexible", flexible)
    limits = _limits(bounds)
    data = DataArguments(
        weights=weights,
        freq_weights=freq_weights,
        population_size=population_size,
        missing=missing,
        unmatched=unmatched,
        non_answers=declared_non_answers(non_answers),
    )
    prob = census_cells(formula, nonprob, prob, data)
    (samples,) = prepare(formula, nonprob, prob, data, weighing=True)
    suspect_codes(samples.notes)
    if flexible:
        check_rows(samples)
    if samples.infinite and method == "logistic":  # their limit, as the population grows
        method = "raking"
    samples, start, per_base = _starting_weights(samples, base_weights)
    function = WeightFunction(method, start, limits)
    calibration, notes = solve_weights(samples, function, _clusters(samples, clusters), flexible)
    fit, rule = calibration.fit, calibration.fit.rule
    assert rule is not None
    # Other rows can be given weights only if those follow from the terms and a named column.
    base = base_weights if isinstance(base_weights, str) else None
    portable = not flexible and (base is not None or base_weights is None)
    fit = replace(fit, rule=replace(rule, start=per_base, base=base) if portable else None)
    calibration = replace(calibration, fit=fit)

    said = [*samples.notes, *notes, *run_fit_checks(samples, fit, np.asarray(fit.weights))]
    said += cluster_notes(calibration.clusters)
    issue(said)
    offered = read_counts(Columns(samples.frames[0], "nonprob"), freq_weights)[0].sum()
    recipe = Recipe(
        rule.form,
        None if bounds is None else limits,
        base_weights is not None,
        flexible,
        round(offered - samples.counts.sum()),
    )
    described = {
        f"{rule.form} calibration": True,
        "within {:g} and {:g} times the starting weight".format(*limits): bounds is not None,
        "from base weights": base_weights is not None,
        "with curves and pairs": flexible,
    }
    return Weighted(
        tuple(dict.fromkeys(note.text for note in said)),
        _calibration=calibration,
        _frame=samples.frames[0],
        _labels=file_labels(nonprob),
        _procedure=", ".join(text for text, applies in described.items() if applies),
        _recipe=recipe,
        _non_answers=data.non_answers,
    )


def _limits(bounds: Any) -> tuple[float, float]:
    """The user's `bounds` as two numbers, which are infinite where a side is open."""
    if bounds is None:
        return UNBOUNDED
    given = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(given) == 2:
        low = -np.inf if given[0] is None else given[0]
        high = np.inf if given[1] is None else given[1]
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < 1 < float(high):
            return float(low), float(high)
    raise DataError(
        "bounds are limits on each weight over its starting weight, one below 1 and one above, "
        f"such as (0.3, 4), not {bounds!r}."
    )


def _starting_weights(samples: Samples, base_weights: Any) -> tuple[Samples, Floats | float, float]:
    """The starting weights, which are the base weights scaled to the population size.

    Returns the samples, whose cells are split where base weights differ; each cell's starting
    weight; and the factor from a base weight to its starting weight.
    """
    if base_weights is None:
        equal = samples.size / samples.counts.sum()
        return samples, equal, equal
    frame, rows = samples.frames[0], samples.nonprob_rows
    base = Columns(frame, "nonprob").weights(base_weights, "base_weights")[0][rows]
    if not base.all():
        raise DataError(
            f"base_weights are 0 in {name_rows(frame.index[rows], base == 0)}. Remove those rows "
            "from nonprob, or give them a weight."
        )
    factor = samples.size / float(samples.counts @ base)
    return *refine(samples, factor * base), factor


def _clusters(samples: Samples, clusters: Any) -> Ints | None:
    """The number of the cluster of each row in use, from 0; or None without `clusters`."""
    if clusters is None:
        return None
    column = Columns(samples.frames[0], "nonprob").vector(clusters, "clusters")[0]
    numbers, count = number_groups(column.iloc[samples.nonprob_rows].rename("clusters"))
    if count < 2:
        raise DataError("clusters puts all of nonprob in one cluster, which gives no variance.")
    return numbers
