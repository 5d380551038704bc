"""A regression in the population, estimated with calibrated weights."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._checks.missing_codes import code_notes
from .._formulas.encoding import encode
from .._formulas.parsing import parse
from .._frames.columns import Columns
from .._inference.domains import THIN, bases
from .._inference.influence import inflated
from .._inference.intervals import critical_value, root
from .._messages import Note, check_choice, issue, listing
from .._samples.answers import read_factors
from .._samples.outcomes import as_numbers
from .._solvers.linalg import gram, independent, leverage
from .._solvers.losses import FAMILIES, Family
from .._solvers.newton import Part, heading, minimise
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import ConvergenceError, DataError
from .variance import Calibration

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_FEW_ROWS = 10


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """Coefficients whose standard errors count both samples. `Weighted.regress` returns it."""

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
        return pd.Series(self._est, pd.Index(self._terms, name="term"), name="est")

    @property
    def bse(self) -> pd.Series:
        return pd.Series(root(self._covariance.diagonal()), self.params.index, name="se")

    @property
    def pvalues(self) -> pd.Series:
        from scipy.special import stdtr

        return 2 * stdtr(self._degrees, -(self.params / self.bse).abs().fillna(0)).rename("p_value")

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """`ci_low` and `ci_high` of each term."""
        margin = critical_value(alpha, self._degrees) * self.bse
        return pd.DataFrame({"ci_low": self.params - margin, "ci_high": self.params + margin})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term."""
        frame = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        return frame.assign(n=self.n, thin=self._thin, p_value=self.pvalues)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels table."""
        from .._display.summary import estimates, settings
        from .._display.text_tables import TextSummary

        setting = {"Formula": self.formula, "Family": self.family, "Rows": f"{self.n:,}"}
        tables = [
            settings("Regression in the population", setting),
            estimates(self.to_frame(alpha), "", alpha),
        ]
        return TextSummary(tables, self.notes)

    def __repr__(self) -> str:
        return str(self.summary())


def _design(
    columns: Columns, formula: str, rows: Ints, notes: list[Note]
) -> tuple[Floats, Floats, list[str], Ints]:
    """The outcome, the design matrix and its names, on the places in `rows` that have them all."""
    model = parse(formula, None, [], columns, frozenset())
    if len(model.outcomes) > 1 or model.unnamed:
        raise DataError("regress takes one outcome and named terms, such as 'y ~ age + sex'.")
    outcome = model.outcomes[0]
    (found, *variables), answered = read_factors(columns, [outcome, *model.factors], rows)
    values = {}
    for factor, variable in zip(model.factors, variables, strict=True):
        if variable.levels is not None:
            variable = variable.recoded(np.unique(variable.values[0]).tolist())
            if len(variable.levels or ()) > max(len(answered) / 3, 20):
                raise DataError(
                    f"{factor.label!r} looks like free text or an identifier. Leave it out."
                )
        values[factor] = variable
    y = as_numbers(outcome.label, found, notes)
    for factor, variable in ({outcome: found} | values).items():
        if factor.code is None and variable.levels is None:
            notes += code_notes(factor.label, {columns.sample: variable.values[0]})
    encoded = encode(model, values, (len(answered), 0))
    finite = np.append(np.isfinite(y).all(), np.isfinite(encoded.x[0]).all(axis=0))
    if not finite.all():
        names = np.array([outcome.label, *encoded.names])[~finite]
        raise DataError(
            f"{listing(names)} is infinite or undefined in some rows. Make those missing."
        )
    return y, encoded.x[0], list(encoded.names), answered


def _family(name: str, y: Floats, notes: list[Note]) -> tuple[Family, Floats]:
    """The family, and the outcome on its scale."""
    check_choice("family", name, ["auto", *FAMILIES])
    low, high = y.min(), y.max()
    two_valued = bool(((y == low) | (y == high)).all())
    if low == high:
        raise DataError(f"The outcome is {low:g} in every row, so there is nothing to explain.")
    name = name if name != "auto" else "binomial" if two_valued else "gaussian"
    if (name == "binomial" and not two_valued and not 0 <= low < high <= 1) or (
        name == "poisson" and low < 0
    ):
        raise DataError(
            f"family={name!r} does not suit an outcome from {low:g} to {high:g}. Use "
            "family='gaussian', or write an indicator such as I(y > 0)."
        )
    if name == "binomial" and two_valued and (low, high) != (0, 1):
        notes.append(Note(f"The model is for the chance of {high:g} rather than {low:g}."))
        y = (y == high).astype(float)
    return FAMILIES[name], y


def regress(
    calibration: Calibration, columns: Columns, formula: str, family_name: str
) -> Regression:
    """Solve ``Σ_B w z (y - m(z'θ)) = 0``, and linearise it."""
    notes: list[Note] = []
    y, z, names, rows = _design(columns, formula, calibration.samples.nonprob_rows, notes)
    family, y = _family(family_name, y, notes)
    weights = calibration.weights[rows] / calibration.weights[rows].sum()

    # Solve on standardised columns, and on a standardised outcome where that is the same model.
    centre = np.append(0, z[:, 1:].mean(axis=0))
    spread = np.append(1, z[:, 1:].std(axis=0))
    z = (z - centre) / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    kept = independent(gram(z, np.abs(weights)))
    if not kept.all():
        text = (
            f"Left out as constant, duplicated or collinear: {', '.join(np.array(names)[~kept])}."
        )
        notes.append(Note(text, serious=True))
    z, centre, spread, names = (
        z[:, kept],
        centre[kept],
        spread[kept],
        np.array(names)[kept].tolist(),
    )
    if len(rows) <= len(names):
        raise DataError(
            f"{len(rows)} rows cannot estimate {len(names)} coefficients. Use fewer terms."
        )
    offset, unit = (y.mean(), y.std()) if family.name == "gaussian" else (0.0, 1.0)
    y = (y - offset) / unit
    target = (weights * y) @ z
    found = minimise(
        [Part(z, weights, family.derivatives)], target, family.intercept(target[:1])[0]
    )
    if found.status != "root":
        raise ConvergenceError(
            f"The {family.name} regression has no finite solution: the outcome is separated by "
            f"{', '.join(names[place] for place in heading(found.direction, z))}, so that it "
            "never varies in some level or beyond some value. Merge levels, drop that term, or use "
            "family='gaussian'."
        )

    mean, slope = family.derivatives(z @ found.coef)
    counts = calibration.samples.counts[rows]
    # The calibration's own leverage already has the intercept's.
    hat = leverage(z, slope * weights / counts, counts) - slope * weights / counts / (
        slope @ weights
    )
    u = np.zeros((len(calibration.weights), len(names)))
    effects = z @ np.linalg.inv(gram(z, slope * calibration.weights[rows]))
    u[rows] = ((y - mean) * inflated(hat))[:, None] * effects
    to_units = np.diag(unit / spread)
    to_units[0] -= unit * centre / spread
    est = to_units @ found.coef
    est[0] += offset
    n, effective = bases(calibration, np.isin(np.arange(len(u)), rows).astype(int) - 1)
    thin = bool(effective[0] < max(THIN, 5 * len(names)))
    if thin:
        text = (
            f"{effective[0]:.0f} effective rows are few for {len(names)} coefficients: the "
            "intervals are rough."
        )
        notes.append(Note(text, serious=True))
    # Satterthwaite's count of the rows that a coefficient's variance rests on.
    parts = (effects @ to_units.T * (calibration.weights[rows] / counts)[:, None]) ** 2
    behind = (counts @ parts) ** 2 / (counts @ parts**2)
    if (rare := behind < _FEW_ROWS).any():
        text = f"Under {_FEW_ROWS} effective rows decide {', '.join(np.array(names)[rare])}"
        notes.append(Note(f"{text}, so those intervals are widened, and rough.", serious=True))
    issue(notes)
    return Regression(
        formula,
        family.name,
        int(n[0]),
        tuple(note.text for note in notes),
        _terms=names,
        _est=est,
        _covariance=to_units @ calibration.covariance(u) @ to_units.T,
        _degrees=np.where(rare, np.clip(behind - 1, 0.5, calibration.degrees), calibration.degrees),
        _thin=rare | thin,
    )
