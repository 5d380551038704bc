"""A regression in the population, estimated from a weighted sample."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._checks import regression_checks as checks
from .._checks.thin_subgroups import non_answer_notes
from .._display.layout import Layout, ShownAsSummary
from .._display.summary import estimates, settings
from .._formulas.encoding import encode
from .._formulas.expressions import Factor
from .._formulas.parsing import parse
from .._frames.labels import as_number, as_truth
from .._frames.variables import Variable
from .._inference.domains import effective_sizes
from .._inference.influence import inflated
from .._inference.intervals import critical_value, root
from .._inference.thin_groups import THIN
from .._inference.weighted_rows import WeightedRows
from .._memory import require_memory
from .._messages import Note, backticked, check_choice, held_notes, issue, listing
from .._samples.answers import FEW_FOR_EACH, FEW_LEVELS, Respondents, read_factors
from .._samples.outcomes import as_numbers
from .._solvers.inverse_moments import leverage
from .._solvers.linalg import gram, independent
from .._solvers.losses import FAMILIES, Family
from .._solvers.newton import Part, diverging_columns, minimise
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import ConvergenceError, DataError
from .fixed_weights import FixedWeights

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A coefficient that rests on one row would have no degrees of freedom, and an infinite interval.
_LEAST_DEGREES = 0.5
# At its peak a regression holds about this many copies of its design matrix.
_COPIES = 6


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Regression(ShownAsSummary):
    """A regression in the population. `Weighted.regress` returns it.

    Its members have the names that statsmodels gives them.

    Attributes
    ----------
    formula : str
        The formula, as it was given.
    family : str
        "gaussian", "binomial" or "poisson".
    n : int
        The respondents who were used.
    notes : tuple of str
        What a reader should know about this fit, warnings included.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
    >>> fit = panel.regress("any_visit ~ diseases")
    >>> fit.family, fit.n
    ('binomial', 2948)
    """

    formula: str
    family: str
    n: int
    notes: tuple[str, ...]
    _: KW_ONLY
    _terms: list[str]
    _est: Floats
    _covariance: Floats
    _degrees: Floats  # of each term
    _thin: Bools

    @property
    def params(self) -> pd.Series:
        """The coefficients, by term: log odds if logistic, and log rates if Poisson."""
        return pd.Series(self._est, pd.Index(self._terms, name="term"), name="est")

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors, by term."""
        return pd.Series(root(self._covariance.diagonal()), self.params.index, name="se")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of Student's test that each coefficient is zero."""
        from scipy.special import stdtr

        return 2 * stdtr(self._degrees, -(self.params / self.bse).abs().fillna(0)).rename("p_value")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> fit = panel.regress("visits ~ diseases")
        >>> fit.cov_params().shape
        (2, 2)
        """
        return pd.DataFrame(self._covariance, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Student's confidence interval for each coefficient.

        A coefficient that rests on under 10 effective rows, such as that of a rare level, has its
        own degrees of freedom, and so a wider interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``ci_low`` and ``ci_high``, by term.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> fit = panel.regress("visits ~ diseases")
        >>> fit.conf_int().loc["diseases"].round(2).tolist()
        [0.11, 0.16]
        """
        margin = critical_value(alpha, self._degrees) * self.bse
        return pd.DataFrame({"ci_low": self.params - margin, "ci_high": self.params + margin})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All the figures, with one row for each term.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``est``, ``se``, ``ci_low``, ``ci_high``, ``n``, ``thin`` and ``p_value``. ``thin``
            marks a coefficient that rests on too few rows for its interval to be trusted.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> fit = panel.regress("visits ~ diseases")
        >>> fit.to_frame().index.tolist()
        ['Intercept', 'diseases']
        """
        frame = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        return frame.assign(n=self.n, thin=self._thin, p_value=self.pvalues)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients and the notes, laid out for reading.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> fit = panel.regress("visits ~ diseases")
        >>> "diseases" in fit.summary().as_text()
        True
        """
        return self._layout(alpha).summary()

    def _layout(self, alpha: float = 0.05) -> Layout:
        """The tables of the summary, which a notebook shows too."""
        setting = {"Formula": self.formula, "Family": self.family, "Rows": f"{self.n:,}"}
        head = settings("Regression in the population", setting)
        return Layout([head, estimates(self.to_frame(alpha), "", alpha)], self.notes)


class _Design(NamedTuple):
    """A regression's arrays, on the rows that have every variable."""

    y: Floats
    z: Floats  # the design matrix, with the intercept first
    offset: Floats
    names: list[str]  # of the columns of z
    answered: Ints  # the places of these rows among those that were offered


def _design(table: Respondents, formula: str, rows: Ints, notes: list[Note]) -> _Design:
    """Read the formula on `rows`. A non-answer is a level of a category, but is never a number."""
    model = parse(formula, None, [], table, frozenset(), offset=True)
    if len(model.outcomes) > 1 or model.unnamed:
        raise DataError("regress takes one outcome and named terms, such as 'y ~ age + sex'.")
    outcome, offsets = model.outcomes[0], list(model.offsets)
    numeric = [f for f in model.factors if f.code or table.read(f.label).levels is None]
    factors = [outcome, *offsets, *model.factors]
    with held_notes() as said:
        read = read_factors(table, factors, rows, [outcome, *offsets, *numeric])
    notes += said + non_answer_notes(formula, table.counts[rows[read.declined]].sum())
    found, size = dict(zip(factors, read.values, strict=True)), len(read.answered)
    people, values = table.counts[rows[read.answered]].sum(), {}
    for factor in model.factors:
        variable = found[factor]
        if variable.levels is not None:
            variable = variable.recoded(np.unique(variable.values[0]).tolist())
            if len(variable.levels or ()) > max(FEW_LEVELS, people / FEW_FOR_EACH):
                raise DataError(
                    f"{factor.label!r} looks like free text or an identifier. Leave it out."
                )
        values[factor] = variable
    offset = np.zeros(size)
    for factor in offsets:
        if found[factor].levels is not None or found[factor].parts:
            raise DataError(f"offset({factor.label}) must be one number for each row.")
        offset += found[factor].values[0]
    y, encoded = _outcome(outcome, found[outcome], notes), encode(model, values, (size, 0))
    z, names = np.asarray(encoded.x[0]), list(encoded.names)
    finite = np.append(
        [np.isfinite(y).all(), np.isfinite(offset).all()], np.isfinite(z).all(axis=0)
    )
    if not finite.all():
        offset_name = " + ".join(f"offset({factor.label})" for factor in offsets)
        at_fault = np.array([outcome.label, offset_name, *names])[~finite]
        raise DataError(
            f"{listing(at_fault)} is infinite or undefined in some rows. Make those missing, or "
            "leave them out with where=."
        )
    require_memory(
        _COPIES * z.nbytes,
        f"A regression with {size:,} rows and {len(names):,} coefficients",
        "Use fewer terms, or merge levels.",
    )
    return _Design(y, z, offset, names, read.answered)


def _outcome(factor: Factor, variable: Variable, notes: list[Note]) -> Floats:
    """The outcome as numbers. Of two labels other than yes and no, the later is 1, as in R."""
    codes = variable.values[0]
    labels = [variable.levels[code] for code in np.unique(codes)] if variable.levels else []
    if any(None not in map(reading, labels) for reading in (as_truth, as_number)):
        return as_numbers(factor.label, variable, notes)
    if len(labels) != 2:
        name = factor.label if factor.code else backticked(factor.label)
        raise DataError(
            f"The outcome {factor.label!r} has the labels {listing(labels)}, and a regression "
            "needs numbers or two labels. For the chance of one label, write "
            f"I({name} == {labels[0]!r}) ~ ..."
        )
    notes.append(Note(f"The model is for the chance of {labels[1]!r} rather than {labels[0]!r}."))
    return (codes == codes.max()).astype(float)


def _family(name: str, design: _Design, notes: list[Note]) -> tuple[Family, Floats]:
    """The family that `name` asks for, and the outcome on that family's scale."""
    check_choice("family", name, ["auto", *FAMILIES])
    y = design.y
    low, high = y.min(), y.max()
    two_valued = bool(((y == low) | (y == high)).all())
    if low == high:
        raise DataError(f"The outcome is {low:g} in every row, so there is nothing to explain.")
    if name == "auto":
        name = "binomial" if two_valued else "gaussian"
        if design.offset.any():
            notes.append(checks.guessed_family_note(name))
    suits = {"binomial": two_valued or 0 <= low < high <= 1, "poisson": low >= 0}
    if not suits.get(name, True):
        raise DataError(
            f"family={name!r} does not suit an outcome from {low:g} to {high:g}. Use "
            "family='gaussian', or write an indicator such as I(y > 0)."
        )
    if name == "binomial" and two_valued and (low, high) != (0, 1):
        notes.append(Note(f"The model is for the chance of {high:g} rather than {low:g}."))
        y = (y == high).astype(float)
    return FAMILIES[name], y


def _standardised(
    design: _Design, weights: Floats, counts: Floats, notes: list[Note]
) -> tuple[_Design, Floats]:
    """The design with centred and scaled columns, and without those that add nothing.

    Also the matrix that turns its coefficients back into those of the user's columns.
    """
    z = design.z
    centre = np.append(0, counts @ z[:, 1:] / counts.sum())
    z -= centre
    spread = np.sqrt(np.einsum("i,ij,ij->j", counts, z, z) / counts.sum())
    z /= np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    kept, names = independent(gram(z, np.abs(weights))), np.array(design.names)
    if not kept.all():
        notes.append(checks.collinear_note(names[~kept].tolist()))
        design = design._replace(z=z[:, kept], names=names[kept].tolist())
    to_units = np.diag(1 / spread[kept])
    to_units[0] -= centre[kept] / spread[kept]
    return design, to_units


def _solve(design: _Design, weights: Floats, family: Family) -> Floats:
    """The root θ of ``Σ w z (y - m(z'θ + offset))``, for `weights` that sum to 1."""
    y, z, offset = design.y, design.z, design.offset
    shift, unit = 0.0, 1.0
    if family.name == "gaussian":  # the same model, in units that suit the solver's tolerances
        shift, unit = (y - offset).mean(), (y - offset).std() or 1.0
        y, offset = (y - offset - shift) / unit, np.zeros_like(offset)
    target = (weights * y) @ z
    start = family.intercept(target[:1])[0] - weights @ offset
    found = minimise([Part(z, weights, family.derivatives, offset)], target, start)
    if found.status != "root":
        culprits = ", ".join(design.names[place] for place in diverging_columns(found.direction, z))
        raise ConvergenceError(
            f"The {family.name} regression has no finite solution: the outcome is separated by "
            f"{culprits}, so that it never varies in some level or beyond some value. Merge "
            "levels, drop that term, or use family='gaussian'."
        )
    coefficients = unit * found.coef
    coefficients[0] += shift
    return coefficients


def _thinness(
    names: list[str], effects: Floats, counts: Floats, effective: float, notes: list[Note]
) -> tuple[Bools, Floats]:
    """Which coefficients are thin, and the most degrees of freedom that each may have.

    `effects` is (rows, coefficients): how far one respondent's outcome moves each. Satterthwaite's
    formula then counts the rows on which a coefficient's variance really rests.
    """
    all_thin = round(effective, 6) < max(THIN, checks.ROWS_FOR_EACH_COEFFICIENT * len(names))
    if all_thin:
        notes.append(checks.small_sample_note(effective, len(names)))
    squares = effects**2
    behind = np.round((counts @ squares) ** 2 / (counts @ squares**2), 8)
    rare = behind < checks.FEW_ROWS_BEHIND
    if rare.any():
        notes.append(checks.rare_term_note(np.array(names)[rare].tolist()))
    return rare | all_thin, np.where(rare, np.maximum(behind - 1, _LEAST_DEGREES), np.inf)


def regress(
    sample: WeightedRows, table: Respondents, rows: Ints, inside: Bools, formula: str, family: str
) -> Regression:
    """Fit the regression on those of the table's `rows` that are `inside` the filter.

    A row's influence on the coefficients is ``J⁻¹ z (y - m)``, where ``J = Σ w m' z z'``. Their
    covariance is that of the weighted total of those influences.
    """
    notes: list[Note] = []
    design = _design(table, formula, rows[inside], notes)
    model, y = _family(family, design, notes)
    used = np.flatnonzero(inside)[design.answered]
    weights, counts = sample.weights[used], sample.counts[used]
    shares = weights / weights.sum()
    design, to_units = _standardised(design._replace(y=y), shares, counts, notes)
    z, names = design.z, design.names
    if counts.sum() <= len(names):
        raise DataError(
            f"{counts.sum():.0f} rows cannot estimate {len(names)} coefficients. Use fewer terms."
        )
    coefficients = _solve(design, shares, model)

    mean, slope = model.derivatives(z @ coefficients + design.offset)
    residuals = y - mean
    # A fit shrinks each residual by its leverage. Fixed weights ignore that, as R's svyglm does.
    if not isinstance(sample, FixedWeights):
        curvature = slope * shares / counts
        of_intercept = curvature / (slope @ shares)  # the calibration's leverage has this part
        residuals *= inflated(leverage(z, curvature, counts) - of_intercept)
    effects = z @ (np.linalg.inv(gram(z, slope * weights)) @ to_units.T)
    influences = np.zeros((len(rows), len(names)))
    influences[used] = residuals[:, None] * effects
    covariance = sample.covariance(influences)

    groups = np.full(len(rows), -1)
    groups[used] = 0
    effective, _ = effective_sizes(sample, groups)
    effects *= (weights / counts)[:, None]
    thin, degrees = _thinness(names, effects, counts, effective.item(), notes)
    issue(notes)
    return Regression(
        formula,
        model.name,
        round(float(counts.sum())),
        tuple(dict.fromkeys(note.text for note in notes)),
        _terms=names,
        _est=to_units @ coefficients,
        _covariance=covariance,
        _degrees=np.minimum(degrees, sample.degrees),
        _thin=thin,
    )
