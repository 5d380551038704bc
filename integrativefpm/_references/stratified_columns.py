"""From the columns of strata, clusters and corrections to the stages of a design."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, listing, name_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .design_columns import DesignColumns, number_groups, numbers, renumber
from .stratified import Stage, Stratified

LONELY_POLICIES = ("fail", "remove", "certainty", "adjust", "average")
_ROUNDING = 1e-7


def stratified_design(
    table: DesignColumns, weights: Floats | None, strata: Any, clusters: Any, fpc: Any, lonely: str
) -> Stratified:
    """The design that these arguments of `SurveyDesign` describe, once checked."""
    labels = table.several(strata, "strata")
    levels = table.several(clusters, "clusters")
    corrections = table.several(_as_columns(fpc, len(table.index), len(levels)), "fpc")
    level_codes = [number_groups(level) for level in levels]
    if len(corrections) > max(len(levels), 1):
        raise DataError(
            f"fpc has {len(corrections)} stages, but clusters has {len(levels)}. Give a clusters "
            "column for each stage; a row identifier serves for the last."
        )

    groups, count = (
        number_groups(labels[0]) if labels else (np.zeros(len(table.index), dtype=np.intp), 1)
    )
    for label in labels[1:]:
        groups, outer = _nest(groups, count, *number_groups(label))
        count = len(outer)

    stages: list[Stage] = []
    reach = np.ones(count)
    # Stages beyond the last fpc add nothing: the variance between clusters already holds theirs.
    for depth in range(max(len(corrections), 1)):
        units, homes = _nest(groups, count, *level_codes[depth]) if levels else (None, groups)
        sizes = np.bincount(homes, minlength=count)
        names = _StratumNames(labels + levels[:depth], groups, "cluster" if depth else "stratum")
        fractions = _fractions(corrections[depth], sizes, names) if corrections else np.zeros(count)
        stage = Stage(units, homes, sizes, fractions, reach)
        table.notes += _check_lonely(stage, lonely, depth, names)
        stages.append(stage)
        if units is not None:
            groups, count, reach = units, len(homes), (reach * fractions)[homes]

    if _is_number(fpc):
        table.notes += _one_count_notes(fpc, stages[0], weights)
    if weights is None:
        last = stages[-1]
        chances = last.spread((last.reach * last.fractions)[last.strata])
        if not chances.all():
            raise DataError(
                "SurveyDesign needs weights, unless fpc gives every stratum a finite population "
                "or joint_probabilities are given. For a whole population use Census."
            )
        weights = 1 / chances
    return Stratified(weights, tuple(stages), lonely)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_columns(fpc: Any, rows: int, stages: int) -> Any:
    """`fpc` with a column in place of one number, alone or in a list with one for each stage."""
    if _is_number(fpc):
        return np.full(rows, float(fpc))
    if isinstance(fpc, list | tuple) and len(fpc) <= max(stages, 1) and len(fpc) != rows:
        return [_as_columns(part, rows, 0) if _is_number(part) else part for part in fpc]
    return fpc


def _one_count_notes(fpc: float, stage: Stage, weights: Floats | None) -> list[Note]:
    """One number is each stratum's count of clusters, but may be meant as the population size."""
    strata = len(stage.sizes)
    if fpc <= 1 or (strata == 1 and stage.clusters is None):
        return []
    implied = stage.spread(1 / stage.fractions[stage.strata]).sum()
    if weights is not None and abs(weights.sum() - implied) <= abs(weights.sum() - fpc):
        return []
    if weights is None and strata == 1:
        return []
    units = "units" if stage.clusters is None else "clusters"
    text = (
        f"fpc={fpc:,.0f} is taken as the number of {units} in "
        f"{f'each of the {strata:,} strata' if strata > 1 else 'the population'}, which makes "
        f"about {implied:,.0f} units in all. If it is the size of the population, give a column "
        f"with the number of {units} in each row's stratum instead."
    )
    return [Note(text, serious=True)]


def _nest(outer: Ints, outer_count: int, inner: Ints, inner_count: int) -> tuple[Ints, Ints]:
    """Number the pairs of codes that occur; return each row's pair and each pair's outer code."""
    if outer_count == 1:
        return inner, np.zeros(inner_count, dtype=np.intp)
    pairs, found = renumber(outer.astype(np.int64, copy=False) * inner_count + inner)
    return pairs, found // inner_count


class _StratumNames:
    """Names the marked strata of one stage for a message, by the user's own labels."""

    def __init__(self, labels: list[pd.Series], groups: Ints, noun: str) -> None:
        self.labels, self.groups, self.noun = labels, groups, noun

    def __call__(self, marked: Bools) -> str:
        if not self.labels:
            return "the sample"
        found = np.flatnonzero(marked)
        rows = [int((self.groups == group).argmax()) for group in found[:5]]
        cells = list(zip(*(label.iloc[rows].tolist() for label in self.labels), strict=True))
        shown = listing(cell if len(cell) > 1 else cell[0] for cell in cells)
        rest = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
        noun = self.noun if len(found) == 1 else {"stratum": "strata"}.get(self.noun, "clusters")
        return f"{noun} {shown}{rest} ({', '.join(str(label.name) for label in self.labels)})"


def _fractions(fpc: pd.Series, sizes: Ints, names: _StratumNames) -> Floats:
    """Each stratum's sampling fraction, from fractions or from population counts."""
    values = numbers(fpc)
    forms = "Give the number of clusters in each stratum's population, or the fraction sampled."
    if values.min() < 0:
        raise DataError(f"{fpc.name} is negative in {name_rows(fpc.index, values < 0)}. {forms}")
    given = np.empty(len(sizes))
    given[names.groups] = values
    differs = values != given[names.groups]
    if differs.any():
        differs &= ~np.isclose(values, given[names.groups], rtol=_ROUNDING, atol=0)
    if differs.any():
        varying = np.bincount(names.groups, differs) > 0
        example = values[names.groups == varying.argmax()]
        raise DataError(
            f"{fpc.name} varies within {names(varying)}, such as from {example.min():g} to "
            f"{example.max():g}. {forms} For unequal probabilities use joint_probabilities, or "
            "leave fpc out."
        )
    if given.max() > 1 + _ROUNDING:
        if given.min() < 1 - _ROUNDING:
            raise DataError(
                f"{fpc.name} mixes population counts, such as {given.max():g}, with fractions, "
                f"as in {names(given < 1 - _ROUNDING)}. Use one form for all strata."
            )
        short = given < sizes * (1 - _ROUNDING)
        if short.any():
            raise DataError(
                f"{fpc.name} is smaller than the number sampled in {names(short)}, such as "
                f"{given[short][0]:g} against {sizes[short][0]:,}. {forms}"
            )
        given = sizes / given
    return np.where(given > 1 - _ROUNDING, 1.0, given)


def _check_lonely(stage: Stage, lonely: str, depth: int, names: _StratumNames) -> list[Note]:
    """Refuse strata with one cluster unless `lonely` serves them; warn if it hides a variance."""
    marked = stage.lonely
    if not marked.any():
        return []
    unit = "row" if stage.clusters is None else "cluster"
    unit = f"unit at stage {depth + 1}" if depth else unit
    fault = f"There is only one {unit} in {names(marked)}, which gives no variance."
    # With nothing to compare a cluster with, a policy would give a variance of zero.
    everywhere = not depth and marked.all()
    hidden = everywhere and (len(marked) == 1 or lonely in ("certainty", "remove"))
    if everywhere and (hidden or lonely != "adjust"):
        text = (
            f"{fault} A variance needs a stratum with two, and no stratum has them: check that "
            "clusters names the sampled units and strata the groups that they were drawn from"
            f"{', or leave strata out, which is conservative' * (len(marked) > 1)}."
        )
        if lonely in ("fail", "average"):
            raise DataError(text)
        return [Note(f"{text} The standard error lacks the survey's variance.", serious=True)]
    if lonely == "fail":
        raise DataError(
            f"{fault} Merge it with a similar one, or choose lonely='adjust' (centre it at the "
            "overall mean: conservative), 'average' (the mean variance of the other strata), "
            "or, only if it was sure to be sampled, 'certainty' or 'remove' (it adds no variance)."
        )
    if lonely == "average" and depth:
        raise DataError(
            f"{fault} lonely='average' serves only the first stage. Choose lonely='adjust'."
        )
    return []
