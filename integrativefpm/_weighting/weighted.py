"""`Weighted`: a sample with weights, of which any estimate can be asked.

This file holds the public methods and their documentation. The work is done in its neighbours.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._display import plots
from .._display.layout import Layout, ShownAsSummary
from .._display.margin_summary import sources_tables, weighting_tables
from .._display.summary import facts, settings
from .._frames.columns import Columns, as_frame
from .._inference.intervals import Estimate
from .._inference.significance import IndependenceTest
from .._inference.total_error import TotalError
from .._memory import within_memory
from .._messages import check_count
from .._questionnaire.book import Book
from .._questionnaire.questions import Questionnaire, file_labels
from .._questionnaire.tabulation import Breakdowns, Questions, make_book, make_codebook
from .._results import diagnostics
from .._results.other_rows import weights_for
from .._results.weighting_table import weighting_table
from .._samples import answers
from .._samples.answers import Respondents
from .._samples.grouping import By, respondents_of
from .._stored import stored
from .._stored.weighting_recipe import weighted_fields
from .._typing import ColumnOrValues, FamilyName, Floats, Ints, LazyTable, TableLike
from ..errors import DataError
from .audit import Audit, audit
from .figures import Estimates
from .fixed_weights import FixedWeights
from .known_values import KnownLike
from .methodology import Recipe, statement
from .regression import Regression, regress
from .replicate_weights import replicate_weights
from .variance import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@stored(public=True, from_format_2=weighted_fields)
@dataclass(frozen=True, eq=False, repr=False)
class Weighted(ShownAsSummary):
    """A sample with weights. `weigh` returns it, and so does `Weighted.from_weights`.

    A question, a subgroup or a filter is any column of the sample, or an expression in its columns
    such as ``"vote == 'red'"``. Rows that lack an answer are outside that estimate, so a question
    asked only of voters describes voters.

    Each table of estimates has the columns ``est``, ``se``, ``ci_low``, ``ci_high``, ``n`` (the
    unweighted base) and ``thin``. A thin estimate has too few rows behind it to be relied on, and
    its interval is widened. Refusals and "don't knows" never count as numbers: a table that left
    any out has a further column, ``non_answers``, which says how many.

    Attributes
    ----------
    notes : tuple of str
        What a reader should know about the weights, warnings included.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
    >>> panel.mean("visits").est.round(2).tolist()
    [3.01]
    """

    notes: tuple[str, ...]
    _: KW_ONLY
    _calibration: Calibration | FixedWeights
    _frame: pd.DataFrame
    _labels: dict[str, Any]  # what the file says about its columns
    _procedure: str  # the summary's phrase for how the weights were made
    _recipe: Recipe | None = None
    _non_answers: tuple[Any, ...] = ()  # those that the user declared
    _total_error: TotalError | None = None  # set in the copy that an `Audit` holds

    @classmethod
    @within_memory()
    def from_weights(
        cls,
        table: TableLike,
        weights: ColumnOrValues,
        clusters: ColumnOrValues | None = None,
        *,
        non_answers: Sequence[str | float] = (),
    ) -> Weighted:
        """Use the weights that a file already has.

        They are taken as fixed, as in R's ``svydesign(ids=, weights=)``. The standard errors allow
        for unequal weights and for clusters, but not for what the weighting gained or for any error
        in its targets. Methods that need a reference, such as `balance`, raise an error.

        Parameters
        ----------
        table : DataFrame
            The respondents.
        weights : str or array
            The column of weights, or a weight for each row. Rows of weight 0 are left out. The
            scale matters only to `total`.
        clusters : str or array, optional
            Marks the rows that were sampled together, such as a household's.
        non_answers : list, optional
            Labels or codes that mean a refusal or "don't know", besides the usual English labels.

        Returns
        -------
        Weighted

        Examples
        --------
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"age": [20, 40, 60, 80] * 25, "w": [2, 1, 1, 1] * 25})
        >>> fpm.Weighted.from_weights(poll, "w").mean("age").est.round(1).tolist()
        [44.0]
        """
        frame = as_frame(table, "the table")
        return cls(
            (),
            _calibration=FixedWeights.read(Columns(frame, "the table"), weights, clusters),
            _frame=frame,
            _labels=file_labels(table),
            _procedure="supplied with the table, and taken as fixed",
            _non_answers=answers.declared_non_answers(non_answers),
        )

    @property
    def weights(self) -> pd.Series:
        """The weight of each row in use, on the table's index.

        Those of `weigh` sum to the population size, or average 1 if there is none.
        """
        if self._without_population:
            return self.relative_weights.rename("weights")
        return pd.Series(self._calibration.weights, self._frame.index[self._rows], name="weights")

    @property
    def relative_weights(self) -> pd.Series:
        """The weights, scaled to average 1 for each respondent."""
        weights, rows = self._calibration.weights, self._calibration.counts.sum()
        index = self._frame.index[self._rows]
        return pd.Series(weights * rows / weights.sum(), index, name="relative_weights")

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective number of respondents, ``(Σ w)² / Σ w²``."""
        counts = self._calibration.counts
        return diagnostics.effective_size(self._calibration.weights / counts, counts)

    @property
    def design_effect(self) -> float:
        """Kish's design effect of unequal weights: the respondents over their effective number."""
        return float(self._calibration.counts.sum()) / self.effective_sample_size

    @within_memory()
    def mean(
        self, y: str, by: By | None = None, alpha: float = 0.05, *, where: str | None = None
    ) -> pd.DataFrame:
        """The population mean of a quantity, or the share that meets a condition.

        Parameters
        ----------
        y : str
            A column or an expression. True and "yes" count as 1. Non-answers are left out, except
            where a column is only tested for equality, as in ``"vote == 'red'"``: that is a share.
        by : str or list of str, optional
            The columns or expressions that form subgroups. Several are crossed.
        alpha : float
            One minus the confidence level.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        DataFrame
            One row, or one for each subgroup.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.mean("visits", by="diseases > 10").est.round(1).to_dict()
        {False: 2.5, True: 3.4}
        """
        return self._estimates(where).mean(y, by, alpha)

    @within_memory()
    def total(
        self, y: str, by: By | None = None, alpha: float = 0.05, *, where: str | None = None
    ) -> pd.DataFrame:
        """The population total of a quantity, among those who would answer the question.

        It needs the population size, which margins that are only shares do not give.

        Parameters
        ----------
        y : str
            A column or an expression. The total of a condition is the number of people who meet it.
        by : str or list of str, optional
            The columns or expressions that form subgroups. Several are crossed.
        alpha : float
            One minus the confidence level.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        DataFrame
            One row, or one for each subgroup.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.total("visits > 0").est.round(-2).tolist()
        [14700.0]
        """
        if self._without_population:
            raise DataError(
                "A total needs the population size, and the margins are only shares. Pass "
                "population_size to weigh."
            )
        return self._estimates(where).total(y, by, alpha)

    @within_memory()
    def ratio(
        self, y: str, x: str, by: By | None = None, alpha: float = 0.05, *, where: str | None = None
    ) -> pd.DataFrame:
        """The population total of `y` over that of `x`, among the rows that have both.

        Parameters
        ----------
        y, x : str
            The numerator and the denominator, each a column or an expression.
        by : str or list of str, optional
            The columns or expressions that form subgroups. Several are crossed.
        alpha : float
            One minus the confidence level.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        DataFrame
            One row, or one for each subgroup.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.ratio("visits", "diseases").est.round(2).tolist()
        [0.27]
        """
        return self._estimates(where).ratio(y, x, by, alpha)

    @within_memory()
    def shares(
        self, column: str, by: By | None = None, alpha: float = 0.05, *, where: str | None = None
    ) -> pd.DataFrame:
        """The share of the population that would give each answer to a question.

        A refusal or a "don't know" has a row like any other answer. So has a level that a
        Categorical declares and nobody chose. Intervals are symmetric in the log odds.

        Parameters
        ----------
        column : str
            A column or an expression, with at most 500 different answers.
        by : str or list of str, optional
            The columns or expressions that form subgroups. Several are crossed.
        alpha : float
            One minus the confidence level.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        DataFrame
            Indexed by answer, or by subgroup and then by answer.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.shares("any_visit", where="diseases > 10").est.round(2).to_dict()
        {False: 0.27, True: 0.73}
        """
        return self._estimates(where).shares(column, by, alpha)

    @within_memory()
    def quantile(
        self,
        y: str,
        q: float | Sequence[float],
        by: By | None = None,
        alpha: float = 0.05,
        *,
        where: str | None = None,
    ) -> pd.DataFrame:
        """The least value of `y` at which its weighted distribution reaches `q`.

        The interval is Woodruff's, and the standard error is derived from its width.

        Parameters
        ----------
        y : str
            A column or an expression.
        q : float or list of float
            One or more numbers between 0 and 1. The median is 0.5.
        by : str or list of str, optional
            The columns or expressions that form subgroups. Several are crossed.
        alpha : float
            One minus the confidence level.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        DataFrame
            Indexed by `q`, or by subgroup and then by `q`.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.quantile("visits", [0.5, 0.9]).est.to_dict()
        {0.5: 2.0, 0.9: 7.0}
        """
        return self._estimates(where).quantile(y, q, by, alpha)

    @within_memory()
    def difference(
        self, y: str, by: By, first: Any, second: Any, *, where: str | None = None
    ) -> Estimate:
        """The mean of `y` in one subgroup less that in another.

        Parameters
        ----------
        y : str
            A column or an expression.
        by : str or list of str
            The columns or expressions that form the subgroups.
        first, second : label or tuple
            The two subgroups. Each is a tuple of labels if `by` is a list of several.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        Estimate
            ``(est, se)``, which allows for the covariance of the two means.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> round(panel.difference("visits", "health", "fair", "excellent").est, 1)
        0.8
        """
        return self._estimates(where).difference(y, by, first, second)

    @within_memory()
    def test(self, column: str, by: By, *, where: str | None = None) -> IndependenceTest:
        """Rao and Scott's test that the answers to a question are the same in every subgroup.

        Parameters
        ----------
        column : str
            The question: a column or an expression.
        by : str or list of str
            The columns or expressions that form the subgroups. The cross-table may have at most
            5,000 cells.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        IndependenceTest
            The F statistic, its degrees of freedom and its p-value.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.test("any_visit", by="deductible").p_value < 0.05
        True
        """
        return self._estimates(where).test(column, by)

    @within_memory()
    def regress(
        self, formula: str, family: FamilyName = "auto", *, where: str | None = None
    ) -> Regression:
        """The linear, logistic or Poisson regression that the whole population would give.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ age + sex"``, on any columns of the sample. It may have terms such as
            ``offset(log(years))``, whose coefficient is 1. An outcome with two labels is modelled
            as the chance of the later one, or of "yes". A non-answer is a level of a categorical
            covariate, and otherwise counts as missing.
        family : {"auto", "gaussian", "binomial", "poisson"}
            "auto" is logistic for an outcome with two values, and otherwise linear.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        Regression

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.regress("visits ~ diseases", family="poisson").params.round(2).to_dict()
        {'Intercept': 0.65, 'diseases': 0.04}
        """
        inside = self._estimates(where).inside
        return regress(self._calibration, self._columns, self._rows, inside, formula, family)

    @within_memory("Tabulate fewer questions or breakdowns at a time.")
    def tabulate(
        self,
        questions: Questions = None,
        by: Breakdowns = None,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        where: str | None = None,
        non_answers: Sequence[str | float] = (),
    ) -> Book:
        """A book of tables: each question for everyone, and by each breakdown in turn.

        A question that cannot be tabulated is left out, with a warning that names it.

        Parameters
        ----------
        questions : list, dict, DataFrame or path, optional
            Each item of a list is a `Question`, a column, an expression, the name of a set that
            the file declares, or a list of columns. A dict gives each its title. A DataFrame, or
            the path of a CSV or Excel file, is a `codebook`. By default, every column that is a
            question.
        by : str or list, optional
            The breakdowns, each given like a question. It may be a select-all question. A tuple
            inside the list nests its columns, as in ``["sex", ("region", "age")]``.
        alpha : float, default 0.05
            One minus the intervals' confidence, and the chance of any false mark in one table's
            breakdown.
        title : str, optional
            The book's title.
        where : str, optional
            A condition that picks the rows of the whole book.
        non_answers : list, optional
            Further labels or codes that mean no answer, such as ``["Weiß nicht"]``.

        Returns
        -------
        Book

        Examples
        --------
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"sex": ["f", "m", "m"] * 100, "q2": [1, 2, 3, 4, 5] * 60})
        >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
        >>> book = panel.tabulate([fpm.Question("q2", nets={"Satisfied": [4, 5]})], by="sex")
        >>> book.to_frame().query("answer == 'Satisfied'").est.round(2).tolist()
        [0.4, 0.4, 0.4]
        """
        return make_book(
            self._questionnaire(non_answers),
            self._calibration,
            questions,
            by,
            alpha,
            title=title,
            where=where,
            weights_sum=float(self.weights.sum()),
            methodology=self.methodology(alpha=alpha),
            weighting_notes=self.notes,
            total_error=self._total_error,
        )

    @within_memory("Name fewer questions.")
    def codebook(
        self, questions: Questions = None, *, non_answers: Sequence[str | float] = ()
    ) -> pd.DataFrame:
        """How `tabulate` reads each question, as a table that can be saved, edited and passed back.

        Parameters
        ----------
        questions : list, dict, DataFrame or path, optional
            As for `tabulate`. By default, every column that is a question.
        non_answers : list, optional
            Further labels or codes that mean no answer, such as ``["Weiß nicht"]``.

        Returns
        -------
        pandas.DataFrame
            A row for each question, with the fields of its `Question` as text. ``guessed`` lists
            those that neither the user nor the file gave, and ``format`` is the version of the
            codebook's format. ``attrs["notes"]`` says which columns were passed over.

        Examples
        --------
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"sex": ["f", "m"] * 60, "bus": ["Never", "Often", "Rarely"] * 40})
        >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
        >>> panel.codebook(["bus"])[["name", "kind", "order", "guessed"]]
          name    kind                   order       guessed
        0  bus  single  Often | Rarely | Never  kind | order
        """
        return make_codebook(self._questionnaire(non_answers), questions)

    @within_memory()
    def audit(
        self, known: KnownLike | Sequence[KnownLike], *, questions: Sequence[str] | None = None
    ) -> Audit:
        """Measure the bias that the weights leave, on questions whose true answers are known.

        An ordinary interval leaves out selection bias. The audit's own ``mean``, ``shares`` and
        ``tabulate`` give the same estimates, with intervals that allow for it. Use at least five
        benchmarks, on a range of subjects; fewer get a warning.

        A benchmark that the formula uses is estimated with weights that leave its terms out. One
        that the other margins fix cannot test anything, and is left out with a note.

        Parameters
        ----------
        known : dict, Series, DataFrame, SurveyDesign, Census, Totals, or a list of these
            Population values that you trust. A dict maps a column or an expression to its mean, to
            ``(mean, se)``, or to a dict of shares by level. Shares run from 0 to 1. A DataFrame
            lists such values in the columns ``variable`` and ``value``, and optionally ``level``
            and ``se``. A survey or census gives a value for every column that nonprob has too. In
            a list, the first that has a question gives its value.
        questions : list of str, optional
            The only benchmarks to use. With a survey or census these may also be expressions.

        Returns
        -------
        Audit
            Each benchmark's error, the typical bias, and estimates with total-error intervals.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ health", data.nonprob, data.prob, weights="weight")
        >>> questions = ["diseases", "limitation", "coinsurance", "deductible", "incentive"]
        >>> audit = panel.audit(data.population[questions].mean().to_dict())
        >>> round(audit.bias, 2)
        0.23
        """
        return audit(self, known, questions)

    def methodology(self, source: str | None = None, alpha: float = 0.05) -> str:
        """A statement for a client, on the sample's size, the weighting, precision and limits.

        It gives items 8, 9 and 11 of the disclosure checklist of the American Association for
        Public Opinion Research. The other items, such as the sponsor, the dates and how people were
        recruited, are not in the data, and are yours to add.

        Parameters
        ----------
        source : str, optional
            Where the population figures came from, such as "the 2023 American Community Survey".
            The checklist asks for it. Without it the statement says only what kind of source it is.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        str
            Three paragraphs of plain text.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.methodology()[:43]
        'The results are based on 2,948 respondents.'
        """
        labels, unused = self._labels.get("labels", {}), len(self._frame) - len(self._rows)
        if isinstance(self._calibration, Calibration):  # a row may then stand for several people
            unused = self._recipe.left_out if self._recipe else 0
        return statement(
            self._calibration, self._recipe, labels, unused, self._total_error, source, alpha
        )

    @within_memory("Ask for fewer replicates.")
    def replicate_weights(self, replicates: int = 500, seed: int = 0) -> pd.DataFrame:
        """Bootstrap weights for other survey software, which carry the variance of both samples.

        They are full weights, with the scale ``1 / (replicates - 1)``. In R, use
        ``svrepdesign(type="bootstrap", combined.weights=TRUE)``.

        Parameters
        ----------
        replicates : int
            How many sets of weights to make. With 500, a standard error has a random error of 3%.
        seed : int
            The same seed gives the same weights.

        Returns
        -------
        DataFrame
            The columns ``rep_1``, ``rep_2`` and so on, on the index of `weights`.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.replicate_weights(20).shape
        (2948, 20)
        """
        calibration, weights = self._calibrated("replicate_weights"), self.weights
        check_count("replicates", replicates, 2)
        check_count("seed", seed, 0)
        matrix = replicate_weights(calibration, replicates, seed)
        matrix *= weights.sum() / calibration.weights.sum()
        names = [f"rep_{i + 1}" for i in range(replicates)]
        return pd.DataFrame(matrix, weights.index, names, copy=False)

    @within_memory()
    def weights_for(self, table: TableLike | LazyTable) -> Any:
        """The weights that the same rule gives to the rows of another table.

        There is no such rule after ``flexible=True``, or with base weights given as an array.

        Parameters
        ----------
        table : DataFrame or lazy table
            Rows with the columns of the weighting's formula.

        Returns
        -------
        Series or lazy table
            NaN for a row that `weigh` would have left out. For a Dask DataFrame the Series is lazy.
            A polars LazyFrame or a DuckDB relation is returned with a further column, ``weights``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.weights_for(data.nonprob.head(2)).round(1).tolist()
        [6.3, 6.3]
        """
        calibration = self._calibrated("weights_for")
        return weights_for(calibration.samples, calibration.fit, table)

    @within_memory()
    def weighting_table(self) -> pd.DataFrame:
        """Every level of every margin, with its target and its share before and after weighting.

        Returns
        -------
        DataFrame
            Indexed by variable and level. It has the ``target``, the ``raw`` and ``weighted``
            shares, the weighted share among those who ``answered``, and the level's rows ``n``.
            ``kind`` is "share", or "mean" for a numeric term. ``note`` marks a level that was
            merged or left out, and a margin that the formula does not use. For merged levels,
            ``group`` names their pool and ``group_target`` is its target.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> good = panel.weighting_table().loc["health", "good"]
        >>> [round(float(good[name]), 2) for name in ("target", "raw", "weighted")]
        [0.35, 0.38, 0.35]
        """
        calibration = self._calibrated("weighting_table")
        return weighting_table(calibration.samples, _cell_weights(calibration), self._frame)

    @within_memory()
    def balance(self) -> pd.DataFrame:
        """How close the sample is to the population on each term, before and after weighting.

        Returns
        -------
        DataFrame
            For each column of the design matrix, its mean in the ``population``, and its ``raw``
            and ``weighted`` means in the sample. ``std_diff_raw`` and ``std_diff_weighted`` are the
            distances from the population, in its standard deviations.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> panel.balance().loc["diseases", ["population", "raw", "weighted"]].round(1).tolist()
        [11.2, 14.8, 11.2]
        """
        calibration = self._calibrated("balance")
        return diagnostics.balance(calibration.samples, _cell_weights(calibration))

    def summary(self) -> Summary:
        """How the weights were made, how unequal they are, and how well they meet their targets.

        A margin with very many levels is cut short here; `weighting_table` has them all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> "Design effect" in panel.summary().as_text()
        True
        """
        return self._layout().summary()

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Plot each term's standardised difference from the population, before and after weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> ax = panel.plot_balance()
        """
        return plots.balance(self.balance(), ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Plot the estimated odds of joining, in the population and in the sample.

        Where the population has people and the sample has none, weighting cannot help.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> ax = panel.plot_overlap()
        """
        calibration = self._calibrated("plot_overlap")
        shares = diagnostics.overlap(calibration.samples, calibration.fit.alpha)
        return plots.overlap_histograms(*shares, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Plot a histogram of the weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> ax = panel.plot_weights()
        """
        counts = self._calibration.counts
        weights = self.weights.to_numpy() / counts
        return plots.weight_histogram(weights, counts, self.effective_sample_size, ax)

    def plot_by(self, y: str, by: By, ax: Axes | None = None, *, where: str | None = None) -> Axes:
        """Plot each subgroup's mean and 95% interval, beside the overall mean.

        Parameters
        ----------
        y : str
            A column or an expression.
        by : str or list of str
            The columns or expressions that form the subgroups.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        where : str, optional
            A condition that picks the people to describe, such as ``"age >= 65"``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> panel = fpm.weigh("~ diseases + health", data.nonprob, data.prob, weights="weight")
        >>> ax = panel.plot_by("visits", by="deductible")
        """
        table, overall = self.mean(y, by, where=where), self.mean(y, where=where).est.iloc[0]
        return plots.forest(table.assign(outcome=y), (table.thin, "thin"), overall, ax)

    def __repr__(self) -> str:
        return (
            f"<Weighted: {self._calibration.counts.sum():,.0f} rows, design effect "
            f"{self.design_effect:.2f}; {self._procedure}>"
        )

    def _layout(self) -> Layout:
        """The tables of the summary, which a notebook shows too."""
        title, details = "A weighted sample", []
        if isinstance(self._calibration, Calibration):
            title = "Weights for the non-probability sample"
            details += sources_tables(self._calibration.samples.sources)
            details += weighting_tables(self.weighting_table())
        return Layout(
            [settings(title, self._setting()), facts(self._sizes()), *details], self.notes
        )

    def _calibrated(self, method: str) -> Calibration:
        """The calibration, for a `method` that has no meaning for fixed weights."""
        if isinstance(self._calibration, FixedWeights):
            raise DataError(
                f"{method} needs the reference that the weights were made from, and these weights "
                "came with the table. Use weigh, to which they can be passed as base_weights."
            )
        return self._calibration

    @cached_property
    def _columns(self) -> Respondents:
        """The table, with its counts, its file's labels and the reference's spellings."""
        known: dict[str, Any] = {"value_labels": self._labels.get("value_labels")}
        known["non_answers"] = self._non_answers
        if isinstance(self._calibration, FixedWeights):
            return Respondents(self._frame, "the table", **known)
        return respondents_of(self._calibration.samples, self._frame, **known)

    @property
    def _rows(self) -> Ints:
        """The positions in the table of the rows that have a weight."""
        sample = self._calibration
        return sample.rows if isinstance(sample, FixedWeights) else sample.samples.nonprob_rows

    @property
    def _without_population(self) -> bool:
        """Whether the weights were made from shares alone, and so have no scale."""
        return isinstance(self._calibration, Calibration) and self._calibration.samples.infinite

    def _questionnaire(self, non_answers: Sequence[str | float]) -> Questionnaire:
        """What reads the book's questions, with these non-answers and those declared before."""
        declared = [*self._non_answers, *answers.declared_non_answers(non_answers)]
        return Questionnaire(self._columns, self._rows, self._labels, declared)

    def _estimates(self, where: str | None) -> Estimates:
        """What computes the estimates, for the people whom `where` picks."""
        return Estimates(self._calibration, self._columns, self._rows, where, self._total_error)

    def _setting(self) -> dict[str, str]:
        """The lines that head the summary."""
        lines = {"Weights": self._procedure}
        if isinstance(self._calibration, Calibration):
            samples = self._calibration.samples
            lines |= {"Formula": samples.formula, "Reference": samples.design.description}
        return lines

    def _sizes(self) -> dict[str, str]:
        """The summary's figures, in the order in which it shows them two to a line."""
        sample = self._calibration
        relative, rows = self.relative_weights / sample.counts, f"{sample.counts.sum():,.0f}"
        if isinstance(sample, FixedWeights):
            clusters = "none" if sample.clusters is None else f"{sample.degrees + 1:,}"
            left = {"Rows": rows, "Clusters": clusters}
            left["Sum of the weights"] = f"{sample.weights.sum():,.0f}"
        else:
            samples = sample.samples
            in_prob = 0 if samples.margins_only else len(samples.prob_rows)
            left = {
                "Non-probability rows": rows,
                "Reference rows": f"{in_prob + sum(own.rows for own in samples.sources):,}",
                "Population size": "not given" if samples.infinite else f"{samples.size:,.0f}",
            }
        left["Degrees of freedom"] = f"{sample.degrees:,}"
        right = {
            "Design effect": f"{self.design_effect:.2f}",
            "Effective size": f"{self.effective_sample_size:,.0f}",
            "Smallest weight / mean": f"{relative.min():.2f}",
            "Largest weight / mean": f"{relative.max():.2f}",
        }
        return dict(item for line in zip(left.items(), right.items(), strict=True) for item in line)


def _cell_weights(calibration: Calibration) -> Floats:
    """One respondent's weight in each cell: each set of rows that are alike in the formula."""
    return np.asarray(calibration.fit.weights)
