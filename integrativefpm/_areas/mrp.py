"""Multilevel regression with poststratification."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from .._checks import area_concerns
from .._checks.missing_codes import blaming_codes, suspect_codes
from .._estimators.argument_docs import with_argument_docs
from .._memory import within_memory
from .._messages import Note, issue
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.arguments import DataArguments
from .._samples.samples import Samples
from .._solvers.losses import BINOMIAL, GAUSSIAN
from .._solvers.threads import own_threads
from .._typing import ColumnOrValues, FamilyName, MissingPolicy, TableLike, UnmatchedPolicy
from .area_input import read_input
from .area_models import fit_model
from .area_outcomes import SmallAreasByOutcome
from .area_samples import AreaSamples, each_outcome
from .known_figures import read_overall
from .poststratification import Poststratification
from .small_areas import SmallAreas


@within_memory()
@own_threads()
@blaming_codes()
@with_argument_docs
def mrp(
    formula: str,
    nonprob: TableLike,
    prob: ReferenceLike,
    *,
    area: str,
    area_data: TableLike | pd.Series | None = None,
    overall: float | tuple[float, float] | Result | pd.DataFrame | Mapping[str, Any] | None = None,
    known: Mapping[str, pd.Series | Mapping[Any, float] | str] | None = None,
    weights: ColumnOrValues | None = None,
    family: FamilyName = "auto",
    freq_weights: ColumnOrValues | None = None,
    population_size: float | None = None,
    missing: MissingPolicy = "drop",
    unmatched: UnmatchedPolicy = "raise",
) -> SmallAreas:
    """An estimate for every area, by multilevel regression with poststratification.

    A regression predicts the outcome in each cell of the population. Its effects for areas, and for
    other factors, are pooled: an area with few rows borrows from the others. Each area's estimate
    is the average of the predictions over its own population.

    Parameters
    ----------
    formula : str
        The outcome and the covariates, such as ``"vote ~ sex + age + degree"``, or ``"y1 + y2 ~
        ..."`` for several outcomes. A term is pooled if it has a factor of three or more levels.
        lme4's ``(1 | g)`` and ``(1 | a:b)`` mean the same as ``g`` and ``a:b``, with numbers taken
        as levels. A formula is Python code, so never take one from a stranger.
    nonprob : DataFrame
        The non-probability sample, with the outcome, the area and the covariates.
    prob : Census, SurveyDesign, DataFrame or Totals
        The population of every area by the same covariates. It is a census table, or a survey,
        whose sampling error is counted, or margins by area, such as ``Totals({("state", "age"):
        ..., ("state", "sex"): ...})``, which are raked into a table. A list of census tables and
        ``Totals`` is raked in the same way.
    area : str
        The column whose levels get an estimate. It always has a pooled effect, whether or not the
        formula names it.
    area_data : DataFrame, optional
        One row for each area, with the areas in a column named like `area` or in the index. The
        formula may use its columns, and so may ``SmallAreas.by``. A covariate that predicts the
        outcome, such as a past result, is the best way to improve the estimates.
    overall : float, (float, float), Result, DataFrame or dict, optional
        The mean of the whole population: a known figure, a pair ``(mean, standard error)``, a
        ``Result`` such as that of ``integrative_fpm``, or the table from ``Weighted.mean``. The
        areas are shifted to add up to it. For several outcomes, give ``Results`` or a
        dict by outcome.
    known : dict, optional
        From a column of `nonprob` that is 0 or 1, such as a past vote, to its true share in each
        area: a Series or dict by area, or the name of a column of `area_data`. A key may also be a
        condition, such as ``"past == 'Labour'"``. The column becomes a covariate, although `prob`
        lacks it. The shares must be of the same population as `prob`.
    $weights
    family : {"auto", "gaussian", "binomial", "poisson"}, default "auto"
        The outcome model. "auto" is binomial for an outcome with two values, and otherwise
        Gaussian. "poisson" is for counts, and allows for overdispersion.
    $freq_weights $population_size
    missing : {"drop", "keep", "raise"}, default "drop"
        What to do with a row that lacks a value which the model uses: leave it out with a warning,
        keep it, or raise an error. "keep" is for the covariates of `nonprob`. In a pooled term the
        gaps become one more level, and other gaps are filled as in ``integrative_fpm``. A row that
        lacks its outcome, its area or a column of `known` is still left out, and so is a row of
        `prob` with any gap, since it lies in no cell.
    unmatched : {"raise", "merge", "drop"}, default "raise"
        What to do with a level that `prob` lacks: raise an error that names it, merge it with
        another level, or drop its rows. Areas are never merged. Areas and pooled levels that only
        `nonprob` lacks need none of this, since the model predicts them.

    Returns
    -------
    SmallAreas
        The estimates, with their intervals, other groupings, draws and a plot. For several outcomes
        it is a ``SmallAreasByOutcome``, which maps each outcome's name to its ``SmallAreas``.

    Raises
    ------
    DataError
        If the input cannot be used. The message names the cause and the fix.

    Notes
    -----
    The intervals leave out selection bias: they assume that, within each cell, those in `nonprob`
    are like everyone else. `overall` and `known` remove some of that bias.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.districts()
    >>> formula = "vote ~ sex + age + degree + last_result"
    >>> areas = fpm.mrp(formula, data.nonprob, fpm.Census(data.population), area="district")
    >>> areas.to_frame().round(2).loc["D01"].to_dict()
    {'est': 0.62, 'se': 0.07, 'ci_low': 0.49, 'ci_high': 0.74, 'n': 22.0}
    """
    arguments = DataArguments(
        weights=weights,
        family=family,
        freq_weights=freq_weights,
        population_size=population_size,
        missing=missing,
        unmatched=unmatched,
    )
    outcomes = each_outcome(read_input(formula, nonprob, prob, arguments, area, area_data, known))
    targets = read_overall(overall, [cells.samples for cells in outcomes])
    results = {}
    for cells, target in zip(outcomes, targets, strict=True):
        samples, notes = cells.samples, list(cells.notes)
        suspect_codes(notes)
        each_area = np.arange(len(cells.area_data))
        population = Poststratification.of(cells)

        # Model each known column, and shift it to its known share in each area. It then splits
        # every cell in two, and is a covariate of the models that follow.
        for earlier, (name, (values, shares)) in enumerate(cells.known.items()):
            population = population.with_model(fit_model(cells, name, values, BINOMIAL, earlier))
            predicted = population.means(population.area)
            notes += area_concerns.known_share_notes(name, predicted, shares, cells.area_sizes)
            population = population.shifted(each_area, shares)

        # Model the outcome, and predict it in every cell of the population.
        model = fit_model(cells, samples.name, samples.y, samples.cells.family, len(cells.known))
        population = population.with_model(model).with_residuals(cells)
        notes += _thin_data_notes(cells)

        # Shift all the predictions by one constant, so that the areas add up to the overall figure.
        if target is not None:
            notes += _shift_notes(samples, population, target[0])
            population = population.adding_up_to(*target)

        # Average the predictions over each area's population, and find the errors.
        results[samples.name] = SmallAreas._of(cells, population, notes)
    issue(note for result in results.values() for note in result._notes)
    # Which class is returned depends on the formula's text, which no type checker reads.
    several = cast(SmallAreas, SmallAreasByOutcome(results))
    return several if len(results) > 1 else results[samples.name]


def _thin_data_notes(cells: AreaSamples) -> list[Note]:
    """Warnings that the outcome has too few events, or too few rows that share an area."""
    samples, family = cells.samples, cells.samples.cells.family
    events, rows = float(samples.counts @ (samples.y > 0)), samples.counts.sum()
    if family is BINOMIAL:
        return area_concerns.rare_outcome_notes(samples.name, min(events, rows - events))
    notes = area_concerns.lone_row_notes(samples.name, cells.area_rows)
    return (
        notes
        if family is GAUSSIAN
        else notes + area_concerns.rare_outcome_notes(samples.name, events)
    )


def _shift_notes(samples: Samples, population: Poststratification, target: float) -> list[Note]:
    """How far the population's mean will move, to reach a `target` on the model's scale."""
    before = population.means(np.zeros_like(population.area))
    spread = samples.y_scale * np.sqrt(np.cov(samples.y, aweights=samples.counts, ddof=0))
    before, after = samples.in_units(np.append(before, target))
    return area_concerns.overall_shift_notes(samples.name, before, after, float(spread))
