"""From the sample's selection and root to those of every row."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._inference.influence import jacobian
from .._messages import Note
from .._solvers.calibration.calibrate import Weighting, calibrate
from .._solvers.calibration.propensity import NO_COLUMNS, solve_calibration
from .._solvers.cells import Cells, rank
from .._solvers.fit import Coefficients, Fit, WeightRule
from .._solvers.linalg import gram, independent, take
from .._solvers.newton import relative_reach
from .._typing import Floats, Ints
from ..errors import ConvergenceError
from .equations import Equations
from .lazy_samples import LazySamples
from .passes import Block, Summed, Sums, over_rows
from .tables import NeedsRowsError, changed

# The equations at their root, with the sums there over nonprob and over prob.
Solved = tuple[Equations, Summed, Summed]

_MOST_STEPS = 20
# The root is reached when a step would move no row's index by more than this.
_TOLERANCE = 1e-9


def _weighted_totals(rule: WeightRule, block: Block) -> tuple[Sums, Sums]:
    weights = block.counts if block.sample else block.counts * rule(block.x)
    return {"totals": weights @ block.x, "size": block.counts.sum()}, {}


def with_exact_totals(samples: LazySamples, columns: Ints) -> Cells:
    """The sample's cells, raked to every row's totals under the sampling score on `columns`.

    It takes one pass. The imbalance that the safeguard then finds is the whole table's.
    """
    cells = samples.cells
    found = solve_calibration(cells, rank(cells, columns).kept, "logit", NO_COLUMNS)
    if found.coef is None:
        return cells
    rule = WeightRule("logit", Coefficients(found.columns, found.coef))
    for sample, name in enumerate(("counts", "design_weights")):
        if (samples.stands_for(sample) == 1).all():
            continue
        x, counts = (cells.x_nonprob, cells.x_prob)[sample], getattr(cells, name)
        sums = over_rows(samples, sample, partial(_weighted_totals, rule)).whole
        totals = sums["totals"] * counts.sum() / sums["size"]
        weights = counts if sample else counts * rule(x)
        kept = np.flatnonzero(independent(gram(x, weights / weights.sum())))
        raked = calibrate(take(x, kept), weights, totals[kept], Weighting("raking", 1.0))
        if raked.met:
            cells = replace(cells, **{name: counts * raked.weights})
    return cells


def values_of(block: Block, fit: Fit, shift: float) -> tuple[Floats, Floats]:
    """Each row's weight, and what the estimate weighs by it: y - m in nonprob, and m in prob."""
    if block.sample:
        ones = np.ones(len(block.counts))
        return ones, 0 * ones if fit.means is None else fit.means[1] + shift
    y = block.cells.y
    return np.asarray(fit.weights), y + shift if fit.means is None else y - fit.means[0]


def group_sums(equations: Equations, shift: float, block: Block) -> tuple[Sums, Sums]:
    """What a subgroup's mean needs, with its derivatives in the coefficients."""
    return {}, _group_sums(block, equations.at(block.cells), shift)


def _group_sums(block: Block, fit: Fit, shift: float) -> Sums:
    counts, (weights, values) = block.counts, values_of(block, fit, shift)
    of_size, of_total = [], []
    for equation in fit.equations.values():
        slope = equation.weight_slope
        slope = 0 * counts if block.sample or slope is None else slope
        through = slope * values
        if equation.mean_slope is not None:
            through += (2 * block.sample - 1) * weights * equation.mean_slope[block.sample]
        x = take(block.x, equation.columns)
        of_size.append(block.totals(counts * slope, x))
        of_total.append(block.totals(counts * through, x))
    sums = {
        "rows": block.totals(np.ones(len(counts))),
        "count": block.totals(counts),
        "size": block.totals(counts * weights),
        "total": block.totals(counts * weights * values),
        "slope of size": np.hstack(of_size),
        "slope of total": np.hstack(of_total),
    }
    if block.sample == 0:
        y, first = block.cells.y, np.full(len(block.keys), np.inf)
        sums |= {"outcome": block.totals(counts * y), "least": first, "greatest": -first}
        np.minimum.at(sums["least"], block.group, y)
        np.maximum.at(sums["greatest"], block.group, y)
    return sums


def _newton_sums(equations: Equations, shift: float, block: Block) -> tuple[Sums, Sums]:
    """The equations and their Jacobian, and all that is needed should this be the root."""
    x, counts, fit = block.x, block.counts, equations.at(block.cells)
    scores = [(each.nonprob, each.prob)[block.sample] for each in fit.equations.values()]
    sums = {
        "equations": np.concatenate(
            [
                np.zeros(len(columns)) if score is None else ((counts * score) @ x)[columns]
                for score, columns in zip(scores, equations.moving.values(), strict=True)
            ]
        ),
        "jacobian": jacobian(block.cells, fit.equations),
        "x": counts @ x,
        "squares": np.einsum("ij,ij,i->j", x, x, counts),
    }
    if block.sample == 0:
        assert fit.smoother is not None and fit.weights is not None
        y = block.cells.y
        sums["smoother"] = gram(take(x, fit.smoother[0]), counts * fit.smoother[1])
        sums["between"] = counts @ (np.abs(y * (1 - y)) > 1e-9)
        if fit.means is not None and fit.beta is not None:  # for the weights that give the estimate
            own, v = take(x, fit.beta.columns), counts * fit.equations["beta"].outcome
            same = equations.family.name == "gaussian"
            sums["moments"] = sums["smoother"] if same else gram(own, v)
            sums["reach"] = np.column_stack([v @ own, (v * fit.means[0]) @ own])
            sums["predicted"] = (counts * fit.weights) @ fit.means[0]
            sums["scores"] = (v * (y - fit.means[0])) @ own
    return sums, _group_sums(block, fit, shift)


def shift_of(samples: LazySamples) -> float:
    """The outcome's offset on the solvers' scale, where a known divisor makes it matter."""
    return samples.y_offset / samples.y_scale if samples.known_size else 0.0


def scaled(found: Summed, factor: float) -> Summed:
    """A reference's sums, with its weights times `factor`."""
    whole, groups = (
        {name: value if name == "rows" else factor * value for name, value in sums.items()}
        for sums in (found.whole, found.groups)
    )
    return Summed(whole, found.keys, groups)


def solve(samples: LazySamples, start: Equations, fall_back: bool) -> tuple[Solved, list[Note]]:
    """The root on every row. With `fall_back`, the joint equations give way if they have none."""
    if not start.joint:
        return _newton(samples, start), []
    columns = start.coefs["alpha"].columns
    if len(start.moving["alpha"]) == len(columns):
        with suppress(ConvergenceError):
            return _bounded(_newton(samples, start), fall_back), []
    # Calibration is the safer start, and alone fixes the score where the outcome is separated.
    apart = _newton(samples, replace(start, joint=False, moving=start.moving | {"alpha": columns}))
    try:
        return _bounded(_newton(samples, replace(start, coefs=apart[0].coefs)), fall_back), []
    except ConvergenceError:
        if not fall_back:
            raise
    text = (
        "The joint equations have a solution on the sample, and none was found on every row. So "
        "the sampling score is calibrated, and weights the outcome model, which is doubly robust."
    )
    return apart, [Note(text, serious=True)]


def _bounded(found: Solved, fall_back: bool) -> Solved:
    """The joint equations do not restrain the weight of a row whose m' is nil."""
    if fall_back and found[1].groups["size"] > 10 * found[2].groups["size"]:
        raise ConvergenceError("The weights explode.")
    return found


def _newton(samples: LazySamples, equations: Equations) -> Solved:
    """Newton's steps, one pass each."""
    cells, rows = samples.cells, None
    accepted, inverse, step, length = equations, None, np.zeros(0), 1.0
    for _ in range(_MOST_STEPS):
        work = partial(_newton_sums, equations, shift_of(samples))
        nonprob, prob = (over_rows(samples, sample, work) for sample in (0, 1))
        if samples.rescaled:
            prob = scaled(prob, samples.size / prob.groups["count"].item())
        rows = _check_rows(samples, nonprob, prob, rows)
        values = nonprob.whole["equations"] + prob.whole["equations"]
        last = _reach(cells, equations, step) if inverse is not None else np.inf
        # A step is kept if the same Jacobian would take a shorter one from its end.
        if inverse is not None and last > 1e-4:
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
        # Rounding sets a floor under the steps of an ill-conditioned fit.
        if reach < _TOLERANCE or (last < 1e-5 and reach < 100 * _TOLERANCE):
            if np.abs(nonprob.whole.get("scores", 0)).max() > 1e-8 * cells.population:
                break  # the sample's outcome is separated, and the table's is not
            return equations, nonprob, prob
        if not np.isfinite(reach):
            break
        linear = equations.rule is not None and equations.rule.form == "linear"
        length = 1.0 if linear else min(1.0, 10 / reach)
        equations = accepted.moved(length * step)
    raise ConvergenceError(
        "The equations have a solution on a sample of the lazy table, but none was found from it "
        "on every row. Usually the covariates nearly separate the outcome, or the samples barely "
        "overlap. Use fewer terms, or family='gaussian', or cut the covariates into bands."
    )


def _reach(cells: Cells, equations: Equations, step: Floats) -> float:
    """The most that a step moves the index of any sampled row; a weight moves in proportion."""
    unit, reaches = cells.population / cells.counts.sum(), [0.0]
    for name, part in equations.split(step).items():
        columns, values = equations.coefs[name]
        index = take(cells.x_nonprob, columns) @ values
        move = take(cells.x_nonprob, equations.moving[name]) @ part
        reaches.append(relative_reach(index, move) / (unit if name in ("a", "b") else 1))
    return float(np.max(reaches))


def _check_rows(samples: LazySamples, nonprob: Summed, prob: Summed, before: object) -> object:
    """The rows that a pass found, once it is clear that they are the same, and as sampled."""
    rows = nonprob.groups["rows"].item(), prob.groups["rows"].item()
    if before not in (None, rows):
        raise changed()
    if samples.cells.family.name == "binomial" and nonprob.whole["between"]:
        raise NeedsRowsError(
            f"The outcome {samples.name!r} has more than two values, which a streamed binomial fit "
            "cannot take. Give each value a row of its own, or use family='gaussian'."
        )
    return rows
