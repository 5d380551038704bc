"""The design matrices of both samples, in one encoding. This is the adapter to formulaic."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from .._frames.variables import Variable
from .._memory import require_memory
from .._solvers.linalg import by_columns, sum_blocks, totals
from .._typing import Floats, Ints
from ..errors import DataError
from .expressions import Factor
from .parsing import MAX_COLUMNS, Model, Term, too_wide

# At its peak a fit holds about this many copies of the design matrix.
_COPIES_IN_A_FIT = 2.5

Values = Mapping[Factor, Variable]


@dataclass(frozen=True, eq=False)
class Encoded:
    """Column-major matrices with the intercept first; the outcome formula's terms come next."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]  # of each column
    x: tuple[Floats, Floats]
    in_outcome: np.ndarray
    in_sampling: np.ndarray


def check_size(terms: Sequence[Term], values: Values, rows: int) -> None:
    """Refuse, before it is allocated, a matrix with too many columns or too many bytes."""
    spanned: set[frozenset[Factor]] = set()
    count = 1
    for term in terms:
        sizes = {f: len(levels) - 1 for f in term if (levels := values[f].levels) is not None}
        numeric = [factor for factor in term if factor not in sizes]
        width = math.prod(len(values[factor].parts or "1") for factor in numeric)
        categorical = [factor for factor, size in sizes.items() if size > 0]
        # A term spans all of its own margins, and gets columns for those that are new.
        for order in range(len(categorical) + 1):
            for margin in combinations(categorical, order):
                key = frozenset([*numeric, *margin])
                if key and key not in spanned:
                    spanned.add(key)
                    count += width * math.prod(sizes[factor] for factor in margin)
                if count > MAX_COLUMNS + 1:
                    raise too_wide(count - 1)
    require_memory(
        _COPIES_IN_A_FIT * 8 * rows * count,
        f"A fit with {rows:,} rows and {count:,} design columns",
        "Use fewer terms, or merge levels.",
    )


def collapse(values: Values, sample: int, rows: int) -> tuple[Ints, Ints]:
    """Each row's cell, in order of first appearance, and each cell's first row."""
    every = np.arange(rows)
    key, span = np.zeros(rows, dtype=np.int64), 1
    for variable in values.values():
        columns = variable.values[sample]
        for column in columns.T if variable.parts else [columns]:
            if variable.levels is not None:
                codes, size = column + 1, len(variable.levels) + 1
            elif 2 * len(pd.unique(column[:2000])) > min(rows, 2000):
                return every, every  # a continuous covariate leaves little to collapse
            else:
                codes, uniques = pd.factorize(column, use_na_sentinel=False)
                size = len(uniques)
            if span * size >= 2**62:
                key, uniques = pd.factorize(key)
                span = len(uniques)
                if span > 0.8 * rows:
                    return every, every
            key, span = key * size + codes, span * size
    cell, uniques = pd.factorize(key)
    first = np.empty(len(uniques), dtype=int)
    first[cell[::-1]] = every[::-1]
    return cell, first


def encode(model: Model, values: Values, rows: tuple[int, int]) -> Encoded:
    """The two formulas are coded apart, since a term's coding depends on its neighbours."""
    check_size(model.all_terms, values, sum(rows))
    columns: dict[str, tuple[Term, Floats, Floats]] = {}
    members: list[set[str]] = []
    for terms in dict.fromkeys([model.terms, model.sampling_terms]):
        members.append(set())
        for name, term, nonprob, prob in _columns(terms, values, rows):
            while name in members[-1] or name == "Intercept":  # a column named like a dummy
                name += "'"
            members[-1].add(name)
            columns.setdefault(name, (term, nonprob, prob))
    x = tuple(np.empty((size, len(columns) + 1), order="F") for size in rows)
    x[0][:, 0] = x[1][:, 0] = 1

    def write(column: tuple[int, tuple[Term, Floats, Floats]]) -> None:
        place, (_, nonprob, prob) = column
        x[0][:, place], x[1][:, place] = nonprob, prob

    by_columns(write, enumerate(columns.values(), 1), sum(rows))
    return Encoded(
        ("Intercept", *columns),
        ((), *(term for term, _, _ in columns.values())),
        (x[0], x[1]),
        np.array([True] + [name in members[0] for name in columns]),
        np.array([True] + [name in members[-1] for name in columns]),
    )


def _columns(
    terms: Sequence[Term], values: Values, rows: tuple[int, int]
) -> Iterator[tuple[str, Term, Floats, Floats]]:
    """Plain columns and dummies bypass formulaic, unless an interaction's coding needs them."""
    interacting = {factor for term in terms if len(term) > 1 for factor in term}

    def plain(term: Term) -> bool:
        variable = values[term[0]]
        return term[0] not in interacting and variable.contrasts is None and not variable.parts

    coded = _by_formulaic([term for term in terms if not plain(term)], values, interacting, rows)
    for term in terms:
        label, variable = term[0].label, values[term[0]]
        if plain(term) and variable.levels is None:
            yield label, term, *variable.values
        elif plain(term) and variable.levels:
            nonprob, prob = variable.values
            for code, level in enumerate(variable.levels[1:], 1):
                yield f"{label}[T.{level}]", term, nonprob == code, prob == code
        for name, column in coded.get(term, ()):
            yield name, term, column[: rows[0]], column[rows[0] :]


def _by_formulaic(
    terms: Sequence[Term], values: Values, interacting: set[Factor], rows: tuple[int, int]
) -> dict[Term, list[tuple[str, Floats]]]:
    """formulaic sees only aliases, and categories whose levels both samples already share."""
    if not terms:
        return {}
    from formulaic import SimpleFormula
    from formulaic.parser import types
    from formulaic.transforms import C

    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    aliases = {factor: f"\ue000{place}\ue001" for place, factor in enumerate(factors)}
    context: dict[str, object] = {}
    for factor, alias in aliases.items():
        variable = values[factor]
        if variable.boolean and factor in interacting:  # R and patsy code it as a factor
            first, second = (own.astype(int) for own in variable.values)
            variable = Variable((first, second), (False, True))
        stacked = np.concatenate(variable.values)
        if variable.levels is not None:
            labels = pd.Index(variable.levels, dtype=object)
            series = pd.Series(pd.Categorical.from_codes(stacked, labels))
            context[alias] = C(series, variable.contrasts)
        elif variable.parts:
            context[alias] = dict(zip(variable.parts, stacked.T, strict=True))
        else:
            context[alias] = stacked
    formula = SimpleFormula(
        [types.Term([types.Factor("1", eval_method="literal")])]
        + [types.Term(types.Factor(aliases[f], eval_method="lookup") for f in t) for t in terms],
        _ordering="none",
    )
    try:
        matrix = formula.get_model_matrix(
            pd.DataFrame(index=pd.RangeIndex(sum(rows))),
            context=context,
            output="numpy",
            na_action="ignore",
        )
    except (ValueError, TypeError, AttributeError) as error:
        custom = [factor.label for factor in factors if values[factor].contrasts is not None]
        if not custom:
            raise
        raise DataError(f"Cannot apply the contrasts of {', '.join(custom)}: {error}") from None
    columns = iter(np.asarray(matrix).T[1:])

    def label(name: str) -> str:
        return re.sub("\ue000(\\d+)\ue001", lambda alias: factors[int(alias[1])].label, name)

    return {
        term: [(label(name), next(columns)) for name in coded.columns]
        for term, coded in zip(terms, matrix.model_spec.structure[1:], strict=True)
    }


def standardise(
    x: tuple[Floats, Floats], weights: tuple[Floats, Floats], margins_only: bool
) -> tuple[Floats, Floats]:
    """Centre and scale x in place, on an even mixture of the samples; return centre and scale.

    The mixture gives a spread to a column that is constant in just one of them. Constant columns
    become zero.
    """
    shares = [weight / (2 * weight.sum()) for weight in weights]
    centre = totals(shares[0], x[0]) + totals(shares[1], x[1])
    centre[0] = 0

    def centred_squares(sample: int, rows: slice) -> Floats:
        block = x[sample][rows]
        block -= centre
        return np.einsum("ij,ij,i->j", block, block, shares[sample][rows])

    moments = [sum_blocks(partial(centred_squares, i), *x[i].shape) for i in (0, 1)]
    # Margins say nothing of the population's spread.
    scale = np.sqrt(2 * moments[0] if margins_only else moments[0] + moments[1])
    scale = np.maximum(scale, np.sqrt(moments[1]))
    constant = scale <= 1e-12 * np.abs(centre)
    scale[constant] = scale[0] = 1
    factors = np.where(constant, 0, 1 / scale)
    for matrix in x:
        columns = zip(matrix.T, factors, strict=True)
        by_columns(lambda pair: np.multiply(pair[0], pair[1], out=pair[0]), columns, len(matrix))
    return centre, scale
