"""From the columns of strata, clusters and corrections to the stages of a design."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks.design_doubts import no_variance_note, one_fpc_notes
from .._messages import Note, listing, name_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .design_columns import DesignColumns, number_groups, numbers, renumber
from .stratified import Stage, Stratified

LONELY_POLICIES = ("fail", "remove", "certainty", "adjust", "average")
# Corrections that differ by less than this share are one number, stored in single precision.
_ROUNDING = 1e-7
# A message names this many strata.
_NAMED = 5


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

    # `groups` numbers each row's stratum at the present stage, and `count` is how many there are.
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

    first = stages[0]
    strata_count, clustered = len(first.sizes), first.clusters is not None
    if _is_number(fpc) and fpc > 1 and (strata_count > 1 or clustered):
        implied = first.spread(1 / first.fractions[first.strata]).sum()
        total = None if weights is None else weights.sum()
        table.notes += one_fpc_notes(fpc, strata_count, clustered, implied, total)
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
    """Whether this is one number, rather than a column or True or False."""
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_columns(fpc: Any, rows: int, stages: int) -> Any:
    """`fpc` with each single number, whether alone or one for a stage, made into a column."""
    if _is_number(fpc):
        return np.full(rows, float(fpc))
    if isinstance(fpc, list | tuple) and len(fpc) <= max(stages, 1) and len(fpc) != rows:
        return [_as_columns(part, rows, 0) if _is_number(part) else part for part in fpc]
    return fpc


def _nest(outer: Ints, outer_count: int, inner: Ints, inner_count: int) -> tuple[Ints, Ints]:
    """Nest one grouping in another, so that one inner code in two outer groups is two groups.

    Returns each row's nested group, numbered from 0, and each nested group's outer code.
    """
    if outer_count == 1:
        return inner, np.zeros(inner_count, dtype=np.intp)
    pairs, found = renumber(outer.astype(np.int64, copy=False) * inner_count + inner)
    return pairs, found // inner_count


class _StratumNames:
    """A function that names the marked strata of one stage, by the user's own labels."""

    def __init__(self, labels: list[pd.Series], groups: Ints, noun: str) -> None:
        self.labels, self.groups, self.noun = labels, groups, noun

    def __call__(self, marked: Bools) -> str:
        """Text such as "strata 3, 7 (strata column 'region')", from a mask over the strata."""
        if not self.labels:
            return "the sample"
        found = np.flatnonzero(marked)
        rows = [int((self.groups == group).argmax()) for group in found[:_NAMED]]
        cells = list(zip(*(label.iloc[rows].tolist() for label in self.labels), strict=True))
        shown = listing(cell if len(cell) > 1 else cell[0] for cell in cells)
        rest = f" and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
        noun = self.noun if len(found) == 1 else {"stratum": "strata"}.get(self.noun, "clusters")
        return f"{noun} {shown}{rest} ({', '.join(str(label.name) for label in self.labels)})"


def _fractions(fpc: pd.Series, sizes: Ints, names: _StratumNames) -> Floats:
    """Each stratum's sampling fraction, from a column of fractions or of population counts.

    `sizes` has the number of clusters that were sampled in each stratum.
    """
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
    """Refuse strata with one cluster, unless the policy `lonely` deals with them.

    If the policy leaves the survey no variance at all, a warning is returned. `depth` is the
    stage's place, from 0.
    """
    marked = stage.lonely
    if not marked.any():
        return []
    unit = "row" if stage.clusters is None else "cluster"
    unit = f"unit at stage {depth + 1}" if depth else unit
    fault = f"There is only one {unit} in {names(marked)}, which gives no variance."
    # If every stratum is lonely, only "adjust" gives a variance, and only with several strata.
    if not depth and marked.all() and (lonely != "adjust" or len(marked) == 1):
        text = (
            f"{fault} A variance needs a stratum with two, and no stratum has them: check that "
            "clusters names the sampled units and strata the groups that they were drawn from"
        )
        text += ", or leave strata out, which is conservative." if len(marked) > 1 else "."
        if lonely in ("fail", "average"):
            raise DataError(text)
        return [no_variance_note(text)]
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
