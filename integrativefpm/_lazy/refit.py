"""From the subsample's selection and solution to those of every row, by Newton's method."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._inference.influence import jacobian
from .._inference.means import LinearisedMeans
from .._messages import Note
from .._solvers.calibration.calibrate import WeightFunction, calibrate
from .._solvers.calibration.propensity import NO_COLUMNS, solve_calibration
from .._solvers.cells import Cells, rank
from .._solvers.fit import Coefficients, Fit, WeightRule
from .._solvers.linalg import gram, independent, take, total_squares
from .._solvers.newton import relative_reach
from .._typing import Floats, Ints
from ..errors import ConvergenceError
from .equations import Equations
from .lazy_samples import LazySamples
from .passes import Block, Summed, Sums, over_rows
from .tables import NeedsRowsError, table_changed

# Each step is a pass, and from the subsample's solution three or four are usual.
_MOST_STEPS = 20
# A step's reach is the most that it moves any row's linear index (see `_reach`). The root is found
# when the next step's reach is below the first of these. In an ill-conditioned fit rounding keeps
# the steps from getting so small, so the second will do after a step that was below the third.
_CONVERGED, _NEARLY_CONVERGED, _SMALL = 1e-9, 1e-7, 1e-5
# A step of less than this reach is safe, and is kept without a test.
_SAFE = 1e-4
# A step is cut to this reach, since the weights are exponential in the index.
_LONGEST = 10
# At a root, the outcome model's equations are below this share of the population's size.
_SOLVED = 1e-8
# Weights that add up to this many times the population have exploded.
_EXPLODED = 10


class Solved(NamedTuple):
    """The equations at their root, with the sums there over each sample."""

    equations: Equations
    nonprob: Summed
    prob: Summed


def _weighted_totals(rule: WeightRule, block: Block) -> tuple[Sums, Sums]:
    """A block's totals of the design columns: under the `rule`'s weights, or the design's."""
    weights = block.counts if block.sample else block.counts * rule(block.x)
    return {"totals": weights @ block.x, "size": block.counts.sum()}, {}


def with_exact_totals(samples: LazySamples, columns: Ints) -> Cells:
    """The subsample's cells, raked so that their imbalance is the whole table's.

    The imbalance is what a sampling score on the design `columns` leaves in the other columns. It
    takes one pass, and lets the safeguard of the selection see past the subsample's noise.
    """
    cells = samples.cells
    found = solve_calibration(cells, rank(cells, columns).kept, "logit", NO_COLUMNS)
    if found.coef is None:
        return cells
    rule = WeightRule("logit", Coefficients(found.columns, found.coef))
    for sample, name in enumerate(("counts", "design_weights")):
        if (samples.row_sizes(sample) == 1).all():
            continue
        x, counts = (cells.x_nonprob, cells.x_prob)[sample], getattr(cells, name)
        sums = over_rows(samples, sample, partial(_weighted_totals, rule)).whole
        totals = sums["totals"] * counts.sum() / sums["size"]
        weights = counts if sample else counts * rule(x)
        kept = np.flatnonzero(independent(gram(x, weights / weights.sum())))
        raked = calibrate(take(x, kept), weights, totals[kept], WeightFunction("raking", 1.0))
        if raked.met:
            cells = replace(cells, **{name: counts * raked.weights})
    return cells


def mean_sums(equations: Equations, block: Block, fit: Fit | None = None) -> tuple[Sums, Sums]:
    """For each group of a block, the sums that its mean needs. `fit` is `equations` on the block.

    In nonprob "total" is Σ w (y - m) and "size" is Σ w. In prob they are Σ d m and Σ d. "slope of"
    either is its derivative in each coefficient.
    """
    samples, counts = block.samples, block.counts
    means = LinearisedMeans(samples, fit or equations.at(samples.cells))
    weights = np.ones_like(counts) if block.sample else means.engine.weights
    values = means.predicted(1) if block.sample else means.residuals
    in_prediction = samples.y_scale * (weights if block.sample else -weights)
    of_size, of_total = [], []
    for equation in means.fit.equations.values():
        slope = equation.weight_slope
        slope = np.zeros_like(counts) if block.sample or slope is None else slope
        total_slope = slope * values
        if equation.mean_slope is not None:
            total_slope += in_prediction * equation.mean_slope[block.sample]
        x = take(block.x, equation.columns)
        of_size.append(block.totals(counts * slope, x))
        of_total.append(block.totals(counts * total_slope, x))
    sums = {
        "rows": block.totals(np.ones(len(counts))),
        "count": block.totals(counts),
        "size": block.totals(counts * weights),
        "total": block.totals(counts * weights * values),
        "slope of size": np.hstack(of_size),
        "slope of total": np.hstack(of_total),
    }
    if block.sample == 0:
        y, infinite = samples.y, np.full(len(block.keys), np.inf)
        sums |= {"outcome": block.totals(counts * y), "least": infinite, "greatest": -infinite}
        np.minimum.at(sums["least"], block.group, y)
        np.maximum.at(sums["greatest"], block.group, y)
    return {}, sums


def _newton_sums(equations: Equations, block: Block) -> tuple[Sums, Sums]:
    """A block's part in the equations and their Jacobian.

    It also has everything that is needed if this turns out to be the root, which saves a pass:
    "x" and "squares" for the balance table, "smoother" for the leverages, and "moments", "cross"
    and "predicted" for `smallest_adjustment`. "between" and "scores" verify the outcome model.
    """
    x, counts, y = block.x, block.counts, block.samples.y
    fit = equations.at(block.samples.cells)
    scores = [(each.nonprob, each.prob)[block.sample] for each in fit.equations.values()]
    sums = {
        "equations": np.concatenate(
            [
                np.zeros(len(columns)) if score is None else ((counts * score) @ x)[columns]
                for score, columns in zip(scores, equations.moving.values(), strict=True)
            ]
        ),
        "jacobian": jacobian(block.samples.cells, fit.equations),
        "x": counts @ x,
        "squares": total_squares(counts, x),
    }
    if block.sample == 0:
        assert fit.smoother is not None and fit.weights is not None
        sums["smoother"] = gram(take(x, fit.smoother[0]), counts * fit.smoother[1])
        sums["between"] = counts @ (np.abs(y * (1 - y)) > 1e-9)  # the rows that are not 0 or 1
        if fit.means is not None and fit.beta is not None:  # for the weights that give the estimate
            own, v = take(x, fit.beta.columns), counts * fit.equations["beta"].outcome
            same = equations.family.name == "gaussian"
            sums["moments"] = sums["smoother"] if same else gram(own, v)
            sums["cross"] = np.column_stack([v @ own, (v * fit.means[0]) @ own])
            sums["predicted"] = (counts * fit.weights) @ fit.means[0]
            sums["scores"] = (v * (y - fit.means[0])) @ own
    elif fit.means is not None:
        sums["predicted"] = counts @ fit.means[1]
    return sums, mean_sums(equations, block, fit)[1]


def scaled(found: Summed, factor: float) -> Summed:
    """A reference's sums, with its weights multiplied by `factor`."""
    whole, groups = (
        {name: value if name == "rows" else factor * value for name, value in sums.items()}
        for sums in (found.whole, found.groups)
    )
    return Summed(whole, found.keys, groups)


def solve_on_every_row(
    samples: LazySamples, start: Equations, fall_back: bool
) -> tuple[Solved, list[Note]]:
    """The root of the equations on every row, starting from the subsample's root.

    If the joint equations have none and `fall_back` is true, the sampling score is calibrated
    instead, and a note says so.
    """
    if not start.joint:
        return _newton(samples, start), []
    columns = start.coefs["alpha"].columns
    if len(start.moving["alpha"]) == len(columns):
        with suppress(ConvergenceError):
            return _bounded(_newton(samples, start), fall_back), []
    # Calibrating first gives a safer start. It also fixes the score's coefficients for any columns
    # that separate the outcome, which the joint equations do not move.
    apart = _newton(samples, replace(start, joint=False, moving=start.moving | {"alpha": columns}))
    try:
        calibrated = replace(start, coefs=apart.equations.coefs)
        return _bounded(_newton(samples, calibrated), fall_back), []
    except ConvergenceError:
        if not fall_back:
            raise
    text = (
        "The joint equations have a solution on the sample, and none was found on every row. So "
        "the sampling score is calibrated, and weights the outcome model, which is doubly robust."
    )
    return apart, [Note(text, serious=True, kind="no_joint_solution")]


def _bounded(found: Solved, fall_back: bool) -> Solved:
    """Reject a root whose weights have exploded, if there is something to `fall_back` on.

    The joint equations put no limit on the weight of a row whose prediction is nearly 0 or 1.
    """
    if fall_back and found.nonprob.groups["size"] > _EXPLODED * found.prob.groups["size"]:
        raise ConvergenceError("The weights explode.")
    return found


def _newton(samples: LazySamples, equations: Equations) -> Solved:
    """Solve the equations by Newton's method, with one pass for each step.

    A step that overshoots is halved. It raises `ConvergenceError` if it finds no root.
    """
    cells, rows = samples.cells, None
    accepted, inverse, step, length = equations, None, np.zeros(0), 1.0
    for _ in range(_MOST_STEPS):
        work = partial(_newton_sums, equations)
        nonprob, prob = (over_rows(samples, sample, work) for sample in (0, 1))
        if samples.rescaled:
            prob = scaled(prob, samples.size / prob.groups["count"].item())
        rows = _check_rows(samples, nonprob, prob, rows)
        values = nonprob.whole["equations"] + prob.whole["equations"]
        last = _reach(cells, equations, step) if inverse is not None else np.inf
        # A step is kept if the same Jacobian would take a shorter one from its end.
        if inverse is not None and last > _SAFE:
            with np.errstate(all="ignore"):
                shorter = np.linalg.norm(inverse @ values) < np.linalg.norm(step)
            if not shorter:
                length /= 2
                equations = accepted.moved(length * step)
                continue
        try:
            inverse = np.linalg.inv(nonprob.whole["jacobian"] + prob.whole["jacobian"])
        except np.linalg.LinAlgError:
            break
        accepted, step = equations, -inverse @ values
        reach = _reach(cells, equations, step)
        if reach < _CONVERGED or (last < _SMALL and reach < _NEARLY_CONVERGED):
            if np.abs(nonprob.whole.get("scores", 0)).max() > _SOLVED * cells.population:
                break  # the subsample's outcome is separated, and the table's is not
            return Solved(equations, nonprob, prob)
        if not np.isfinite(reach):
            break
        linear = equations.rule is not None and equations.rule.form == "linear"
        length = 1.0 if linear else min(1.0, _LONGEST / reach)
        equations = accepted.moved(length * step)
    raise ConvergenceError(
        "The equations have a solution on a sample of the lazy table, but none was found from it "
        "on every row. Usually the covariates nearly separate the outcome, or the samples barely "
        "overlap. Use fewer terms, or family='gaussian', or cut the covariates into bands."
    )


def _reach(cells: Cells, equations: Equations, step: Floats) -> float:
    """The most that a `step` in the coefficients moves the linear index of any row of `cells`.

    In model calibration the coefficients "a" and "b" give a weight and not an index, so their move
    is taken as a share of the mean weight.
    """
    mean_weight, reaches = cells.population / cells.counts.sum(), [0.0]
    for name, part in equations.split(step).items():
        columns, values = equations.coefs[name]
        index = take(cells.x_nonprob, columns) @ values
        move = take(cells.x_nonprob, equations.moving[name]) @ part
        reaches.append(relative_reach(index, move) / (mean_weight if name in ("a", "b") else 1))
    return float(np.max(reaches))


def _check_rows(samples: LazySamples, nonprob: Summed, prob: Summed, before: object) -> object:
    """Check a pass's sums, and return how many rows it found in each sample.

    Those numbers must equal the ones from the pass `before`, if there was one. A binomial outcome
    must have only two values.
    """
    rows = nonprob.groups["rows"].item(), prob.groups["rows"].item()
    if before not in (None, rows):
        raise table_changed()
    if samples.cells.family.name == "binomial" and nonprob.whole["between"]:
        raise NeedsRowsError(
            f"The outcome {samples.name!r} has more than two values, which a streamed binomial fit "
            "cannot take. Give each value a row of its own, or use family='gaussian'."
        )
    return rows
