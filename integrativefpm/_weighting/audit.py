"""The audit: errors on questions with known answers, and intervals that allow for them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import audit_notes
from .._display import plots
from .._display.layout import Layout, ShownAsSummary
from .._display.numbers import rounded
from .._display.summary import MOST_TERMS, facts, settings
from .._display.table import Table
from .._inference.intervals import critical_value
from .._inference.total_error import TotalError
from .._memory import within_memory
from .._messages import counted, fold, held_notes, issue
from .._questionnaire.book import Book
from .._stored import stored
from .benchmark_errors import error_table, typical_bias
from .known_values import Questions, read_benchmarks
from .recalibration import formula_variables
from .variance import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Audit(ShownAsSummary):
    """A weighted sample, checked against known values. ``Weighted.audit`` returns it.

    An ordinary interval counts sampling error, which is the small part of an opt-in sample's
    error. An audit measures the rest on the benchmarks, the questions whose population values are
    known. ``mean``, ``shares`` and ``tabulate`` then give the same estimates as ``Weighted`` does,
    with total-error intervals. These assume that a question is no more biased than a typical
    benchmark.

    Attributes
    ----------
    bias : float
        The typical error beyond sampling, in standard deviations of the outcome. For a share near
        50% a standard deviation is 50 points, so a bias of 0.1 is 5 points.
    notes : tuple of str
        What a reader should know, such as which benchmarks were left out, warnings included.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
    >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
    >>> audit = panel.audit(data.population[questions].mean())
    >>> round(audit.bias, 2)
    0.23
    """

    bias: float
    notes: tuple[str, ...]
    _: KW_ONLY
    _errors: pd.DataFrame
    # A copy of the `Weighted` that carries the `TotalError`. weighted.py imports this module, so
    # its type cannot be named here.
    _panel: Any
    _warnings: tuple[str, ...] = ()  # those of the notes that were issued as warnings

    def to_frame(self) -> pd.DataFrame:
        """Each benchmark's known value, estimate and error.

        Returns
        -------
        pandas.DataFrame
            A row for each benchmark, or for each of its levels, labelled as in ``"party: Green"``.
            ``known`` is the population's value, ``naive`` the unweighted estimate and ``est`` the
            weighted one. ``error`` is ``est`` less ``known``, and ``se`` is its standard error,
            from both samples and the known value. ``sd`` is the outcome's weighted standard
            deviation, and ``n`` the number of answers. ``question`` names the benchmark, and
            ``is_share`` tells shares from means. ``reweighted`` marks a benchmark that the formula
            uses, which is estimated with weights that leave it out.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> audit.to_frame().loc["limitation", ["known", "naive", "est"]].astype(float).round(2)
        known    0.12
        naive    0.26
        est      0.21
        Name: limitation, dtype: float64
        """
        return self._errors.copy()

    def mean(
        self,
        y: str,
        by: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        where: str | None = None,
    ) -> pd.DataFrame:
        """The mean of ``y``, with a total-error interval.

        Parameters
        ----------
        y : str
            A column of nonprob, or an expression such as ``"visits > 2"``.
        by : str or list of str, optional
            The columns or expressions that form subgroups.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        where : str, optional
            An expression that picks the rows to use, such as ``"age >= 65"``.

        Returns
        -------
        pandas.DataFrame
            The table of ``Weighted.mean``, with the same ``est``. ``se``, ``ci_low`` and
            ``ci_high`` allow for selection bias.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> [round(float(own.mean("visits").se.item()), 2) for own in (panel, audit)]
        [0.09, 1.16]
        """
        return self._panel.mean(y, by, alpha, where=where)

    def shares(
        self,
        column: str,
        by: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        where: str | None = None,
    ) -> pd.DataFrame:
        """The share of each level of ``column``, with a total-error interval.

        Parameters
        ----------
        column : str
            A column of nonprob, or an expression.
        by : str or list of str, optional
            The columns or expressions that form subgroups.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        where : str, optional
            An expression that picks the rows to use, such as ``"age >= 65"``.

        Returns
        -------
        pandas.DataFrame
            The table of ``Weighted.shares``, with the same ``est``. ``se``, ``ci_low`` and
            ``ci_high`` allow for selection bias. The interval is symmetric in the log odds.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> audit.shares("any_visit")[["est", "ci_low", "ci_high"]].round(2).to_numpy().tolist()
        [[0.26, 0.08, 0.58], [0.74, 0.42, 0.92]]
        """
        return self._panel.shares(column, by, alpha, where=where)

    def tabulate(
        self, questions: Any = None, by: Any = None, alpha: float = 0.05, **options: Any
    ) -> Book:
        """A book of tables with total-error intervals, which says that it has them.

        The letters that mark differences between subgroups stay as they are. An audit measures
        the bias of overall figures, and says nothing about that of a difference.

        Parameters
        ----------
        questions : list, dict or DataFrame, optional
            The questions or the codebook, as for ``Weighted.tabulate``.
        by : str or list, optional
            The breakdowns, as for ``Weighted.tabulate``.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        **options
            The other arguments of ``Weighted.tabulate``, such as ``title`` and ``where``.

        Returns
        -------
        Book
            The tables.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> audit.tabulate(["any_visit"]).to_frame().est.round(2).tolist()
        [0.26, 0.74]
        """
        return self._panel.tabulate(questions, by, alpha, **options)

    def methodology(self, source: str | None = None, alpha: float = 0.05) -> str:
        """The statement of ``Weighted.methodology``, for figures with total-error intervals.

        Parameters
        ----------
        source : str, optional
            Where the population figures came from, such as "the 2023 American Community Survey".
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        str
            Plain text for a client. Its last paragraph gives the audit's 95% margin of error.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> "total-error" in audit.methodology()
        True
        """
        # The finding comes before the margin of sampling error, which a reader would else quote.
        weighting, rest = self._panel.methodology(source, alpha).split("\n\n", 1)
        return "\n\n".join([weighting, self._finding(), rest])

    def summary(self) -> Summary:
        """The benchmarks' errors and the typical bias, and what they mean in words for a client.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> str(audit.summary()).splitlines()[0].strip()
        'Audit against known values'
        """
        return self._layout().summary()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each benchmark's error before and after weighting, in standard deviations.

        A line is the 95% range of sampling error around the weighted error. The grey band is
        ``bias`` either way. With over 80 rows, those with the largest errors are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean())
        >>> audit.plot().get_ylabel()
        'Benchmark'
        """
        errors = self._errors
        in_deviations = {
            "naive": (errors.naive - errors.known) / errors.sd,
            "error": errors.error / errors.sd,
            "margin": critical_value(0.05) * errors.se / errors.sd,
        }
        return plots.audit(pd.DataFrame(in_deviations), self.bias, ax)

    def _layout(self) -> Layout:
        """What the summary and a notebook show."""
        named = {
            "Benchmarks": f"{self._panel._total_error.benchmarks:,}",
            "Typical bias, in sd": f"{self.bias:.3f}",
        }
        tables = [
            settings("Audit against known values", self._panel._setting()),
            facts(named),
            self._error_table().head(MOST_TERMS),
        ]
        return Layout(tables, [self._finding(), *self._footnotes()])

    def _error_table(self) -> Table:
        """A line for each known value. Shares are percentages, and their errors are points."""

        def written(values: Iterable[float], unit: str = "", sign: bool = False) -> Iterable[str]:
            for value, row in zip(values, errors.itertuples(), strict=True):
                text = f"{100 * value:z.1f}{unit}" if row.is_share else rounded(value, row.se)
                yield f"+{text}" if sign and not text.startswith("-") else text

        errors = self._errors
        labels = [f"{x} *" if starred else x for x, starred in errors.reweighted.items()]
        return Table.of_columns(
            [
                ("", labels),
                ("known", written(errors.known, "%")),
                ("unweighted", written(errors.naive, "%")),
                ("weighted", written(errors.est, "%")),
                ("error", written(errors.error, sign=True)),
                ("std err", written(errors.se)),
                ("error / sd", map("{:+z.2f}".format, errors.error / errors.sd)),
            ]
        )

    def _finding(self) -> str:
        """The audit's result for a client, with a share near 50% as the example."""
        total_error, degrees = self._panel._total_error, self._panel._calibration.degrees
        asked = f"On {counted(total_error.benchmarks, 'question')} with known answers, the sample"
        caveat = "This assumes that a new question is no more biased than a typical one of these."
        if self.bias == 0:
            return (
                f"{asked} was no further off than sampling error explains, so the intervals need "
                f"no widening. {caveat}"
            )
        half = np.array([0.5])
        se = half / np.sqrt(self._panel.effective_sample_size)
        margin = critical_value(0.05, degrees) * se
        high = total_error.widen(half, (se, half, half), None, degrees, 0.05)[2]
        return (
            f"{asked} was typically off by {self.bias:.2f} standard deviations beyond sampling "
            f"error. For a share near 50%, that is {50 * self.bias:.1f} points. Allowing for it, "
            f"the 95% margin of error of such a share is about {100 * (high - half).item():.1f} "
            f"points, where sampling error alone gives about {100 * margin.item():.1f}. {caveat}"
        )

    def _footnotes(self) -> list[str]:
        """The meaning of the table's asterisk, if it has one, and then the notes."""
        star = "The formula uses the questions marked *, so each got weights that leave it out."
        return [star, *self.notes] if self._errors.reweighted.any() else list(self.notes)


@within_memory("Audit fewer benchmarks, or fewer levels of them.")
def audit(panel: Any, known: Any, questions: Sequence[str] | None) -> Audit:
    """The `Audit` of `Weighted.audit`. `panel` is the `Weighted`."""
    weighting = panel._calibration
    variables = formula_variables(weighting) if isinstance(weighting, Calibration) else set()
    in_formula = set(map(fold, variables))
    asked = Questions(panel._columns, panel._rows)
    with held_notes() as notes:
        benchmarks = read_benchmarks(known, asked, questions, in_formula)
        errors = error_table(weighting, benchmarks, in_formula)
    total_error = TotalError(typical_bias(errors), errors.question.nunique())
    notes += audit_notes.implausible_error_notes(errors.index, errors.error / errors.sd)
    notes += audit_notes.few_benchmark_notes(total_error.benchmarks)
    issue(notes)
    return Audit(
        total_error.bias,
        tuple(dict.fromkeys(note.text for note in notes)),
        _errors=errors,
        _panel=replace(panel, _total_error=total_error),
        _warnings=tuple(note.text for note in notes if note.serious),
    )
