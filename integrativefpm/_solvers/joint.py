"""Step 2 of Yang, Kim & Song: the joint equations (their eq. 9), and what to do without a root."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._messages import Note
from .._typing import Floats, Ints
from .calibration.propensity import NO_COLUMNS, excess_weights, no_root, solve_calibration
from .cells import Cells, Rank
from .faults import name_covariates, name_faults
from .fit import Coefficients, Equation, Fit
from .linalg import gram, product, sum_blocks, take, times, totals
from .losses import CALIBRATION
from .newton import diverging_columns, relative_reach
from .outcome import OutcomeModel, fit_outcome, predict

# A fit whose weights total this many times the population has found a useless root.
_EXPLODING = 10
# Newton's method has converged once a step changes the linear predictors by under `_STILL` of
# their size. The equations, which are means of standardised columns, must then hold to `_SOLVED`.
_STILL, _SOLVED = 1e-6, 1e-8
# A step is first shortened to at most this relative change, and then halved until it helps.
_LONGEST_STEP = 20
# A step this small is taken without that test, which rounding could fail.
_SAFE_STEP = 1e-4
_MOST_STEPS, _MOST_HALVINGS = 100, 14


def solve_joint(cells: Cells, rank: Rank, fall_back: bool, advice: str) -> Fit:
    """Fit the sampling score and the outcome model together, on the columns `rank.kept`.

    If the equations have no root and `fall_back` is false, this raises an error that ends with
    `advice`. With `fall_back`, the columns at fault leave the sampling score but stay in the
    outcome model, with a warning. They stay because a group that nonprob nearly exhausts is often
    the main confounder.
    """
    what = "the joint equations"
    found = solve_calibration(cells, rank.kept, "logit", NO_COLUMNS)
    at_fault = np.union1d(found.at_fault, rank.unsupported)
    if found.coef is None or (len(rank.unsupported) and not fall_back):
        raise no_root(cells, at_fault, what, advice)
    alpha = Coefficients(found.columns, found.coef)
    balanced = len(found.at_fault) == 0
    linear = cells.family.name == "gaussian"
    if linear and balanced:
        return _separately(cells, alpha, rank.kept)
    # These equations balance m'x, not x, so they can have a root where calibration has none.
    if not linear and (balanced or not fall_back):
        for score, model in _starts(cells, alpha, rank.kept):
            fit, direction = _newton(cells, score, model)
            if fit is not None and not (fall_back and _exploding(cells, fit)):
                return fit
        if balanced:
            at_fault = np.sort(
                rank.kept[diverging_columns(direction, take(cells.x_nonprob, rank.kept))]
            )
    if not fall_back:
        raise no_root(cells, at_fault, what, advice)
    left_out = np.setdiff1d(rank.kept, alpha.columns)
    text = (
        f"The joint equations have no solution, because of {name_faults(cells, found.at_fault)}. "
        f"The sampling score leaves out some or all of {name_covariates(cells, left_out)}; there "
        "the estimate rests on the outcome model alone."
        if len(left_out)
        else "No solution of the joint equations was found. The sampling score is calibrated and "
        "the outcome model weighted by it, which is also doubly robust."
    )
    fit = _separately(cells, alpha, rank.kept)
    return replace(fit, notes=(*fit.notes, Note(text, serious=True)))


def _exploding(cells: Cells, fit: Fit) -> bool:
    """Whether the weights total far more than the population.

    That can happen at a true root. The equations balance m'x, so they put no limit on the weight of
    a row whose m' is zero.
    """
    return bool(cells.counts @ np.asarray(fit.weights) > _EXPLODING * cells.population)


def _separately(cells: Cells, alpha: Coefficients, columns: Ints) -> Fit:
    """Fit the outcome model with the weights w - 1 of a calibrated sampling score `alpha`.

    For a linear outcome model this is the root of the joint equations. For others it is the
    fallback.
    """
    excess = excess_weights(cells, alpha)
    return at_coefficients(cells, alpha, fit_outcome(cells, columns, excess), joint=False)


def at_coefficients(cells: Cells, alpha: Coefficients, model: OutcomeModel, joint: bool) -> Fit:
    """The `Fit` with these two models, and the estimating equations that its variance needs.

    If `joint`, the sampling score's equation balances m'x, as in eq. 9. Otherwise it balances x.
    """
    excess = excess_weights(cells, alpha)
    if joint:
        bend = list(map(cells.family.third, model.means, model.slopes))
        balance = Equation(
            model.free,
            {
                "alpha": (-cells.counts * excess * model.slopes[0], None),
                "beta": (cells.counts * (1 + excess) * bend[0], -cells.design_weights * bend[1]),
            },
            nonprob=(1 + excess) * model.slopes[0],
            prob=-model.slopes[1],
            weight_slope=-excess,
        )
    else:
        balance = Equation(
            alpha.columns,
            {"alpha": (-cells.counts * excess, None)},
            nonprob=1 + excess,
            prob=-np.ones_like(cells.design_weights),
            weight_slope=-excess,
        )
    equation = model.equation(cells, excess)
    through_alpha = -cells.counts * excess * (cells.y - model.means[0])
    equation = replace(equation, slopes={**equation.slopes, "alpha": (through_alpha, None)})
    return Fit(
        {"alpha": balance, "beta": equation},
        1 + excess,
        model.means,
        sampling_score=1 / (1 + excess),
        alpha=alpha,
        beta=model.beta,
        smoother=(model.free, excess * model.slopes[0]),
        notes=model.notes,
    )


def _starts(
    cells: Cells, alpha: Coefficients, columns: Ints
) -> Iterator[tuple[Floats, OutcomeModel]]:
    """Yield starting points for Newton's method, the likeliest first.

    Each is the sampling score's coefficients and an outcome model. Zero is not among them, because
    from there the method diverges when nonprob is a small share of the population.
    """
    score = np.zeros(len(columns))
    score[np.searchsorted(columns, alpha.columns)] = alpha.values
    ordinary = fit_outcome(cells, columns)
    yield score, ordinary
    flat = np.zeros(len(columns))
    flat[0] = CALIBRATION.intercept(1 - cells.population / cells.counts.sum(keepdims=True))[0]
    yield flat, ordinary
    yield score, fit_outcome(cells, columns, excess_weights(cells, Coefficients(columns, score)))


def _newton(cells: Cells, alpha: Floats, model: OutcomeModel) -> tuple[Fit | None, Floats]:
    """Solve the joint equations by damped Newton steps, from `alpha` and `model`.

    Returns the fit, or None if no root was verified; and the last step in α, which after a failure
    shows the columns that were diverging.

    Rows whose outcome is perfectly predicted have r = m' = 0, and drop out of both equations. So
    only the model's free columns are moved.
    """
    columns = model.beta.columns
    x_nonprob, x_prob = cells.both(columns)
    moving = np.searchsorted(columns, model.free)
    free_nonprob, free_prob = cells.both(model.free)
    counts, d = cells.counts / cells.population, cells.design_weights / cells.population
    family = cells.family

    def state(theta: Floats) -> tuple[Floats, Floats, OutcomeModel]:
        """The equations, the weights less 1, and the outcome model, at ``theta = (α, β)``."""
        excess = excess_weights(cells, Coefficients(columns, theta[0]))
        at = predict(cells, Coefficients(columns, theta[1]), model.free, model.notes)

        def block(rows: slice) -> Floats:
            first = counts[rows] * excess[rows] * (cells.y[rows] - at.means[0][rows])
            second = counts[rows] * (1 + excess[rows]) * at.slopes[0][rows]
            return np.array([product(first, x_nonprob[rows]), product(second, x_nonprob[rows])])

        equations = sum_blocks(block, *x_nonprob.shape)
        equations[1] -= totals(d * at.slopes[1], x_prob)
        return equations, excess, at

    def norm(equations: Floats) -> float:
        return float(np.linalg.norm(np.clip(equations[:, moving], -1e100, 1e100)))

    theta = np.array([alpha, model.beta.values])
    equations, excess, at = state(theta)
    step = np.zeros_like(theta)
    reach = np.inf if len(moving) else 0.0
    for _ in range(_MOST_STEPS):
        bend = [family.third(mean, slope) for mean, slope in zip(at.means, at.slopes, strict=True)]
        # Both equations also vanish as w → 1 and m' → 0 together, so the steps must die out too.
        if reach < _STILL:
            if np.abs(equations).max() > _SOLVED:
                break
            return at_coefficients(cells, Coefficients(columns, theta[0]), at, joint=True), step[0]
        cross = -gram(free_nonprob, counts * excess * at.slopes[0])
        in_alpha = -gram(free_nonprob, counts * excess * (cells.y - at.means[0]))
        in_beta = gram(free_nonprob, counts * (1 + excess) * bend[0]) - gram(free_prob, d * bend[1])
        try:
            jacobian = np.block([[in_alpha, cross], [cross, in_beta]])
            solved = np.linalg.solve(jacobian, -equations[:, moving].ravel())
        except np.linalg.LinAlgError:
            break
        step[:, moving] = solved.reshape(2, -1)
        reach = np.max(
            [
                relative_reach(*(times(x_nonprob, v) for v in pair))
                for pair in zip(theta, step, strict=True)
            ]
        )
        if not np.isfinite(reach):
            break
        length = min(1.0, _LONGEST_STEP / max(reach, 1e-300))
        for _ in range(_MOST_HALVINGS):
            trial = state(theta + length * step)
            if reach < _SAFE_STEP or norm(trial[0]) < (1 - 1e-4 * length) * norm(equations):
                break
            length /= 2
        else:
            break
        theta = theta + length * step
        equations, excess, at = trial
    return None, step[0]
