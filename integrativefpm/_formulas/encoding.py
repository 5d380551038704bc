"""The design matrices of both samples, with the same columns. Only this file uses formulaic."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from .._frames.variables import Variable
from .._memory import require_memory
from .._solvers.dummies import Dummies
from .._solvers.linalg import by_columns, sum_blocks, total_squares, totals
from .._solvers.split_matrix import Matrix, SplitMatrix
from .._typing import Floats, Ints
from ..errors import DataError
from .expressions import Factor
from .parsing import MAX_COLUMNS, Model, Term, too_wide

# At its peak a fit holds about this many copies of the design matrix.
_COPIES_IN_A_FIT = 2.5
# From this many cells, a joint margin is too slow to fit as main effects and interactions.
_JOINT_CELLS = 1000
# A numeric column is taken as continuous if over half of this many first values are distinct.
_HEAD = 2000
# A column whose spread is under this share of its mean is constant but for rounding.
_CONSTANT = 1e-12
# A cell's key must fit in a signed integer of 64 bits.
_MOST_KEYS = 2**62
# Once this share of the rows are distinct, collapsing is given up.
_MOSTLY_DISTINCT = 0.8
# Among this many rows, enough pairs are equal to tell whether a million would collapse.
_ROWS_FOR_PAIRS = 20_000

Values = Mapping[Factor, Variable]


@dataclass(frozen=True, eq=False)
class Encoded:
    """The column-major design matrices of nonprob and of prob, and what their columns are.

    The intercept is first, then the outcome formula's columns, then the sampling formula's others.
    """

    names: tuple[str, ...]
    terms: tuple[Term, ...]  # of each column
    x: tuple[Floats, Floats]
    in_outcome: np.ndarray  # which columns each formula has
    in_sampling: np.ndarray


def check_size(terms: Sequence[Term], values: Values, rows: int) -> None:
    """Refuse, before it is allocated, a matrix with too many columns or too many bytes."""
    count = count_columns(terms, values)
    require_memory(
        _COPIES_IN_A_FIT * 8 * rows * count,
        f"A fit with {rows:,} rows and {count:,} design columns",
        "Use fewer terms, or merge levels.",
    )


def count_columns(terms: Sequence[Term], values: Values) -> int:
    """The number of design columns, with the intercept. Too many raise a `DataError`."""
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
    return count


def collapse(values: Values, sample: int, rows: int, thrifty: bool = False) -> tuple[Ints, Ints]:
    """Group one sample's identical rows into cells.

    Returns each row's cell, numbered in order of first appearance, and each cell's first row.
    Where that would save little, every row is a cell of its own. If `thrifty`, that includes a
    large nonprob in which `_few_rows_repeat`.
    """
    every = np.arange(rows)
    if thrifty and _few_rows_repeat(values, rows):
        return every, every
    # The key has one digit for each column, and `span` is the number of possible keys.
    key, span = np.zeros(rows, dtype=np.int64), 1
    for variable in values.values():
        columns = variable.values[sample]
        for column in columns.T if variable.parts else [columns]:
            if variable.levels is not None:
                codes, size = column, len(variable.levels) + 1  # a gap is one more level, -1
            elif 2 * len(pd.unique(column[:_HEAD])) > min(rows, _HEAD):
                return every, every  # a continuous covariate
            else:
                codes, uniques = pd.factorize(column, use_na_sentinel=False)
                size = len(uniques)
            if (span + 1) * size >= _MOST_KEYS:
                key, uniques = pd.factorize(key)
                key, span = key.astype(np.int64), len(uniques)
                if span > _MOSTLY_DISTINCT * rows:
                    return every, every
            key *= size
            key += codes
            span *= size
    cell, uniques = pd.factorize(key)
    first = np.empty(len(uniques), dtype=int)
    first[cell[::-1]] = every[::-1]
    return cell, first


def _few_rows_repeat(values: Values, rows: int) -> bool:
    """Whether a row of a large nonprob has, on average, under one other row that is the same.

    Collapsing then costs more than it saves. It is judged by the equal pairs among some rows.
    """
    if rows < _ROWS_FOR_PAIRS * 10:
        return False
    some = np.arange(0, rows, rows // _ROWS_FOR_PAIRS), np.zeros(0, dtype=int)
    sizes = np.bincount(
        collapse({f: own.at(some) for f, own in values.items()}, 0, len(some[0]))[0]
    )
    return bool(sizes @ (sizes - 1) / len(some[0]) ** 2 * rows < 1)


def encode(model: Model, values: Values, rows: tuple[int, int]) -> Encoded:
    """The design matrices, from the factors' `values` on so many `rows` of each sample.

    The outcome and sampling formulas are coded separately and then joined, because the columns of
    an interaction depend on which of its margins the same formula has.
    """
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


def encode_split(model: Model, values: Values, rows: tuple[int, int]) -> Encoded:
    """As `encode`, for a model of one formula, but each matrix is a `SplitMatrix`.

    The terms of `held_as_codes` are never written out as columns.
    """
    count_columns(model.terms, values)
    coded = held_as_codes(model.terms, values)
    absorbed = {factor for term in coded for factor in term}
    rest = tuple(term for term in model.terms if absorbed.isdisjoint(term))
    dense = encode(replace(model, terms=rest, sampling_terms=rest), values, rows)
    names, dense_places = ["Intercept"], [0]
    terms: list[Term] = [()]
    codes: tuple[list[Ints], list[Ints]] = [], []
    places = []
    for term in model.terms:
        if term in coded:
            own = _dummy_names(term, values)
            places.append(np.append(-1, len(names) + np.arange(len(own))))
            for sample in (0, 1):
                codes[sample].append(_joint_codes(term, values, sample))
        else:
            own = [name for name, of in zip(dense.names, dense.terms, strict=True) if of == term]
            dense_places += range(len(names), len(names) + len(own))
        names, terms = names + own, terms + [term] * len(own)

    def matrix(sample: int) -> Matrix:
        """One sample's dummies, with the dense columns in their places among them."""
        dummies = Dummies(rows[sample], tuple(codes[sample]), tuple(places), np.ones(len(names)))
        mixing = np.zeros((len(dense_places), len(names)))
        mixing[np.arange(len(dense_places)), dense_places] = 1
        return SplitMatrix(dummies, dense.x[sample], mixing)

    every = np.ones(len(names), dtype=bool)
    return Encoded(tuple(names), tuple(terms), (matrix(0), matrix(1)), every, every)


def held_as_codes(terms: Sequence[Term], values: Values) -> list[Term]:
    """The terms whose dummies `encode_split` keeps as codes.

    They are the factors that enter no interaction, and any joint margin of very many cells whose
    factors enter no term but its own margins. Such a margin becomes one factor, of its cells.
    """

    def qualifies(term: Term) -> bool:
        sizes = [len(values[f].levels or ()) for f in term if values[f].contrasts is None]
        if len(sizes) < len(term) or math.prod(sizes) < (2 if len(term) == 1 else _JOINT_CELLS):
            return False
        return all(set(other) <= set(term) for other in terms if not set(other).isdisjoint(term))

    return list(filter(qualifies, terms))


def _dummy_names(term: Term, values: Values) -> list[str]:
    """The names of the dummies of a factor, or of the cells of a joint margin, but the first."""
    if len(term) == 1:
        return [f"{term[0].label}[T.{level}]" for level in (values[term[0]].levels or ())[1:]]
    parts = (
        [f"{factor.label}[{level}]" for level in values[factor].levels or ()] for factor in term
    )
    return [":".join(cell) for cell in product(*parts)][1:]


def _joint_codes(term: Term, values: Values, sample: int) -> Ints:
    """Each row's cell in the cross-classification of the term's factors."""
    codes = values[term[0]].values[sample]
    for factor in term[1:]:
        codes = codes.astype(int) * len(values[factor].levels or ()) + values[factor].values[sample]
    return codes


def _columns(
    terms: Sequence[Term], values: Values, rows: tuple[int, int]
) -> Iterator[tuple[str, Term, Floats, Floats]]:
    """Each design column of these terms: its name, its term, and its values in the two samples.

    Numbers and plain dummies are made here, which is much quicker than formulaic. It makes the
    rest, and any main effect that it needs to see in order to code an interaction.
    """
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
    """The named columns that formulaic gives each term, on both samples stacked.

    It is given each factor's finished values under a made-up name. So it never evaluates a user's
    text, and cannot choose different levels in the two samples.
    """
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

    moments = [_centre(matrix, centre, own) for matrix, own in zip(x, shares, strict=True)]
    # Margins say nothing of the population's spread.
    scale = np.sqrt(2 * moments[0] if margins_only else moments[0] + moments[1])
    scale = np.maximum(scale, np.sqrt(moments[1]))
    constant = scale <= _CONSTANT * np.abs(centre)
    scale[constant] = scale[0] = 1
    factors = np.where(constant, 0, 1 / scale)
    for matrix in x:
        if isinstance(matrix, np.ndarray):
            columns = zip(matrix.T, factors, strict=True)
            by_columns(
                lambda pair: np.multiply(pair[0], pair[1], out=pair[0]), columns, len(matrix)
            )
        else:
            matrix *= factors
    return centre, scale


def _centre(x: Matrix, centre: Floats, shares: Floats) -> Floats:
    """Subtract `centre` from x in place, and return the mean squares of its columns."""
    if not isinstance(x, np.ndarray):
        x -= centre
        return total_squares(shares, x)

    def centred_squares(rows: slice) -> Floats:
        x[rows] -= centre
        return total_squares(shares[rows], x[rows])

    return sum_blocks(centred_squares, *x.shape)
