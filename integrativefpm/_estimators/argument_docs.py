"""The explanation of each argument that several estimators share, written once.

A docstring names the entries that it wants on a line of their own, such as ``$formula $nonprob``,
and the decorator `with_argument_docs` puts their text there.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PARAMETERS = """
formula : str
    The outcome and the covariates, such as ``"y ~ age + sex"``, or ``"y1 + y2 ~ age + sex"`` for
    several outcomes. ``.`` stands for every column that both samples have, except outcomes,
    weights and design columns. A formula is Python code, so never take one from a stranger.
nonprob : DataFrame or lazy table
    The non-probability sample, with the outcome and the covariates: a pandas or polars DataFrame,
    or a pyarrow Table. If it is too large for memory, give a Dask DataFrame, a polars LazyFrame
    or a DuckDB relation.
prob : DataFrame, SurveyDesign, Census, Totals or a list of these
    The reference, which describes the population by the same covariates. With a list, each term
    takes its total from the first reference that has all of its variables.
weights : str or array-like, optional
    The design weights, where `prob` is a plain DataFrame: the name of a column, or one value for
    each row. The rows are then taken to be sampled independently (a Poisson design). Use a
    `SurveyDesign` for strata, clusters or replicate weights. With a list of references, give one
    value for all the plain tables in it, or a list with an entry for each reference.
family : {"auto", "gaussian", "binomial", "poisson"}, default "auto"
    The outcome model. "auto" is binomial for an outcome with two values, and otherwise Gaussian.
    An estimator that has no outcome model only checks that the outcome suits the family.
penalty : {"scad", "mcp", "lasso"}, Penalty or None
    How to select among the formula's terms; None keeps them all. The size of the penalty is
    chosen by cross-validation, unless a `Penalty` fixes it. ``penalty=fit.penalty`` repeats a fit.
keep : str or list of str, optional
    Terms that the selection must keep. It needs a `penalty`.
sampling_formula : str, optional
    The candidate terms of the sampling score, which is the chance of being in `nonprob`, such as
    ``"~ age + internet"``. By default they are the terms of `formula`.
freq_weights : str or array-like, optional
    How many identical units each row of `nonprob` stands for, as whole numbers: the name of a
    column, or one value for each row.
population_size : float, optional
    The number of units in the population, if it is known. The weights of the reference's rows in
    use are scaled to add up to it.
hajek : bool, default True
    True divides the estimated total by the sum of the weights. False leaves the weights as they
    are and divides by `population_size`, which must then be given. That size is reduced by the
    share of any rows of the reference that are dropped.
variance : {"analytic", "paper"} or Bootstrap, default "analytic"
    "analytic" linearises the estimate, and counts both samples and the fitted models. "paper" is
    the published closed form, for the estimators that have one. A `Bootstrap` resamples both
    samples.
missing : {"drop", "keep", "raise"}, default "drop"
    What to do with rows that lack a value which the formula uses. "drop" leaves them out, with a
    warning. "keep" keeps those that lack only covariates, and predicts each gap from the same
    sample's other covariates. "raise" makes any gap an error.
unmatched : {"raise", "merge", "drop"}, default "raise"
    What to do with a level that only one of the samples has: raise an error that names it, merge
    it with another level, or drop its rows.
check : bool, default True
    Whether to warn when curves in the covariates, their interactions, or terms that were not
    selected would move the estimate. It changes no number. There is no check for R's procedure,
    for nearest-neighbour matching, or against margins.
seed : int, default 0
    The seed for the folds of cross-validation and for the bootstrap. No global random state is
    used, so the same call always gives the same answer.
progress : bool, default True
    Whether to show a bar, on a terminal or in a notebook, for work that lasts over two seconds.
propensity : {"pseudo_ml", "calibration", "pooled_weighted", "odds", "pooled"}
    How the sampling score is fitted. "pseudo_ml", the default, is the pseudo-likelihood of Chen,
    Li & Wu. "calibration" makes the weights reproduce the reference's totals, and is the only
    choice for margins. "pooled_weighted" is the weighted regression on both samples of Valliant
    & Dever, and "odds" is the method of Elliott & Valliant. "pooled" ignores the design weights;
    it is biased, and is here for comparison.
link : {"logit", "probit", "cloglog"}, default "logit"
    The link function of the sampling score.
"""

ENTRIES = {entry.split()[0]: entry for entry in re.split(r"\n(?=\S)", _PARAMETERS.strip())}
ENTRIES["returns"] = """\
Result
    The estimate, with its standard error, interval, summary, subgroups and plots. For several
    outcomes it is a `Results`, which maps each outcome's name to its `Result`."""
ENTRIES["raises"] = """\
DataError
    If the input cannot be used. The message names the cause and the fix.
ConvergenceError
    If the equations have no solution. The message names the columns at fault."""


def with_argument_docs(function: _Function) -> _Function:
    """Replace each ``$name`` in the function's docstring by that entry of `ENTRIES`."""

    def entries(line: re.Match[str]) -> str:
        return "\n".join(ENTRIES[name.removeprefix("$")] for name in line[0].split())

    docstring = inspect.cleandoc(function.__doc__ or "")  # python -OO leaves none
    function.__doc__ = re.sub(r"^\$\w+( \$\w+)*$", entries, docstring, flags=re.MULTILINE)
    return function
