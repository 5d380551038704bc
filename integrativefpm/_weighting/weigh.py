"""Calibrate the non-probability sample once, without an outcome."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks.missing_codes import blaming_codes, suspect_codes
from .._estimators.flexible import check_rows, choose_terms
from .._estimators.identification import usable
from .._frames.columns import Columns
from .._lazy.stand_ins import census_cells
from .._messages import Note, check_choice, issue, listing, name_rows
from .._questionnaire.questions import file_labels
from .._references.design_columns import codes
from .._results.diagnostics import concerns
from .._samples.arguments import DataArguments
from .._samples.prepare import prepare
from .._samples.refine import refine
from .._samples.samples import Samples
from .._solvers.calibration.bounds import too_tight
from .._solvers.calibration.calibrate import METHODS, UNBOUNDED, Calibrated, Weighting, calibrate
from .._solvers.calibration.equation import calibration_fit
from .._solvers.calibration.propensity import NO_COLUMNS, no_root, solve_calibration
from .._solvers.calibration.targets import to_totals
from .._solvers.cells import Rank
from .._solvers.curves import terms as curves
from .._solvers.fit import Coefficients, Fit, WeightRule
from .._solvers.threads import own_threads
from .._typing import Floats, Ints
from ..errors import ConvergenceError, DataError
from .variance import Calibration
from .weighted import Weighted

# Without an outcome to tune them on, the ridge penalties suppose effects of about a tenth of an
# outcome's standard deviation for a curve, and a thirtieth for a pair.
_CURVE_PENALTY, _PAIR_PENALTY = 100.0, 1000.0


@own_threads()
@blaming_codes()
def weigh(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    method: str = "logistic",
    bounds: tuple[float | None, float | None] | None = None,
    base_weights: Any = None,
    clusters: Any = None,
    flexible: bool = False,
    freq_weights: Any = None,
    population_size: float | None = None,
    missing: str = "keep",
    unmatched: str = "merge",
) -> Weighted:
    """Weights that give `nonprob` the population's totals, and any estimate from them.

    Parameters
    ----------
    formula : str
        ``"~ age + sex + region"``: the terms to balance.
    method : "logistic", "raking" or "linear"
        "logistic" is the calibrated sampling score, ``1 + exp(-x'α)``.
    bounds : (low, high), optional
        Limits on each weight over its starting weight, which is N/n or the rescaled base weight.
        The margins still hold exactly. None leaves one side open.
    base_weights : column name or array, optional
        Starting weights for `nonprob`, such as a vendor's.
    clusters : column name or array, optional
        Marks the rows of `nonprob` that joined together, such as a household's.
    flexible : bool
        Also balance, approximately, curves in the covariates and their pairs.

    The other arguments are those of `integrative_fpm`. Margins that are only shares need no
    population size, but then give no totals.
    """
    check_choice("method", method, METHODS)
    if not isinstance(flexible, bool):
        raise DataError(f"flexible must be True or False, not {flexible!r}.")
    limits = _limits(bounds)
    data = DataArguments(
        weights=weights,
        freq_weights=freq_weights,
        population_size=population_size,
        missing=missing,
        unmatched=unmatched,
    )
    prob = census_cells(formula, nonprob, prob, data)
    (samples,) = prepare(formula, nonprob, prob, data, weighing=True)
    suspect_codes(samples.notes)
    if flexible:
        check_rows(samples)
    method = "raking" if samples.infinite and method == "logistic" else method
    samples, start, per_base = _starting_weights(samples, base_weights)
    weighting = Weighting(method, start, limits)
    rank, notes = usable(samples.cells, np.arange(len(samples.cells.names)))
    weighting, found, remarks = _calibrate(samples, rank, weighting)
    method, notes = weighting.method, (*notes, *remarks)
    fit = calibration_fit(samples.cells, rank.kept, found)
    coefs = Coefficients(rank.kept, found.coefs)
    rule = WeightRule(
        method, coefs, per_base, limits, base_weights if isinstance(base_weights, str) else None
    )
    fit = replace(fit, rule=rule if base_weights is None or rule.base else None)
    log_odds = -coefs.values
    log_odds[0] -= np.log(samples.size / samples.counts.sum() - (method == "logistic"))
    if flexible:
        fit = _with_curves(samples, rank.kept, weighting, found)
    fit = replace(fit, alpha=coefs._replace(values=log_odds), smoother=(rank.kept, found.slopes))

    calibration = Calibration(samples, fit, _clusters(samples, clusters))
    said = [*samples.notes, *notes, *concerns(samples, fit, np.asarray(fit.weights))]
    if calibration.clusters is not None and (count := calibration.clusters.max() + 1) < 30:
        said.append(
            Note(f"With {count} clusters in nonprob the intervals are rough.", serious=True)
        )
    issue(said)
    described = {
        f"{method} calibration": True,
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
    )


def _limits(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return UNBOUNDED
    given = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(given) == 2:
        low, high = (
            open_ if own is None else own for own, open_ in zip(given, UNBOUNDED, strict=True)
        )
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < 1 < float(high):
            return float(low), float(high)
    raise DataError(
        "bounds are limits on each weight over its starting weight, one below 1 and one above, "
        f"such as (0.3, 4), not {bounds!r}."
    )


def _starting_weights(samples: Samples, base_weights: Any) -> tuple[Samples, Floats | float, float]:
    """The samples, each cell's starting weight, and that of a base weight of 1."""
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
    if clusters is None:
        return None
    column = Columns(samples.frames[0], "nonprob").vector(clusters, "clusters")[0]
    numbers, count = codes(column.iloc[samples.nonprob_rows].rename("clusters"))
    if count < 2:
        raise DataError("clusters puts all of nonprob in one cluster, which gives no variance.")
    return numbers


def _calibrate(
    samples: Samples, rank: Rank, weighting: Weighting
) -> tuple[Weighting, Calibrated, list[Note]]:
    """The weighting that was used, its weights, and a note if it is not the one asked for."""
    cells, columns = samples.cells, rank.kept
    x, wanted = cells.products(columns), (cells.design_weights @ cells.x_prob)[columns]
    found = free = calibrate(x, cells.counts, wanted, weighting)
    if not found.met and weighting.bounds != UNBOUNDED:
        free = calibrate(x, cells.counts, wanted, replace(weighting, bounds=UNBOUNDED))
    if not free.met and weighting.method == "logistic":
        weighting, found, _ = _calibrate(samples, rank, replace(weighting, method="raking"))
        blamed = solve_calibration(cells, columns, "logit", NO_COLUMNS).at_fault
        names = [own.name for own in cells.covariates if np.isin(own.columns, blamed).any()]
        text = (
            f"No logistic weights exist, since they exceed 1 and nonprob already has as much of "
            f"{listing(names) or 'some term'} as the reference gives the population. These are "
            "raking weights instead. Check that the reference is in population units."
        )
        return weighting, found, [Note(text, serious=True)]
    vanishing = weighting.method == "raking" and free.weights.min() < 1e-7 * free.weights.max()
    if not free.met or len(rank.unsupported) or vanishing:
        to_totals(cells, rank, raking=weighting.method != "linear")  # it names the cells at fault
    if not free.met:
        raise no_root(cells, NO_COLUMNS, "the weights")
    if not found.met:
        raise too_tight(cells, columns, weighting, found, free.weights)
    return weighting, found, []


def _with_curves(samples: Samples, columns: Ints, weighting: Weighting, exact: Calibrated) -> Fit:
    """Calibrate again, on the curves and pairs too, with a ridge penalty on their coefficients."""
    cells, every = samples.cells, (slice(None), slice(None))
    terms = choose_terms(samples, columns, exact.weights, None)
    values = np.split(
        curves.matrices(cells, terms, every, cells.design_weights), [len(cells.counts)], axis=1
    )
    nonprob, prob = (
        np.vstack([x.T, more]).T for x, more in zip(cells.both(columns), values, strict=True)
    )
    penalties = np.where(terms.kinds == curves.PAIR, _PAIR_PENALTY, _CURVE_PENALTY)
    ridge = np.append(0 * exact.coefs, penalties * np.average(exact.slopes, weights=cells.counts))
    start = np.append(exact.coefs, 0 * penalties)
    found = calibrate(nonprob, cells.counts, cells.design_weights @ prob, weighting, start, ridge)
    if not found.met:
        raise ConvergenceError(
            "No weights were found for flexible=True. Widen the bounds, or leave it out."
        )
    return calibration_fit(samples.cells, np.arange(len(ridge)), found, (nonprob, prob), ridge)
