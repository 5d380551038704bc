"""From strata, clusters and finite-population corrections to a stratified design."""

from typing import Any

import numpy as np
import pandas as pd

from .._survey.stratified import Stage, Stratified
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .design_columns import DesignColumns, codes, numbers, renumber
from .tables import listing, name_rows

_ROUNDING = 1e-7


def stratified_design(
    table: DesignColumns, weights: Floats | None, strata: Any, clusters: Any, fpc: Any, lonely: str
) -> Stratified:
    """Check the design variables and number the strata and clusters of each stage."""
    labels = table.several(strata, "strata")
    levels = table.several(clusters, "clusters")
    corrections = table.several(fpc, "fpc")
    level_codes = [codes(level) for level in levels]
    if len(corrections) > max(len(levels), 1):
        raise DataError(
            f"fpc has {len(corrections)} stages, but clusters has {len(levels)}. Give a clusters "
            "column for each stage; a row identifier serves for the last."
        )

    groups, count = codes(labels[0]) if labels else (np.zeros(len(table.index), dtype=np.intp), 1)
    for label in labels[1:]:
        groups, outer = _nest(groups, count, *codes(label))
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
        _check_lonely(stage, lonely, depth, names)
        stages.append(stage)
        if units is not None:
            groups, count, reach = units, len(homes), (reach * fractions)[homes]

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


def _nest(outer: Ints, outer_count: int, inner: Ints, inner_count: int) -> tuple[Ints, Ints]:
    """Number the pairs of codes that occur; return each row's pair and each pair's outer code."""
    if outer_count == 1:
        return inner, np.zeros(inner_count, dtype=np.intp)
    pairs, found = renumber(outer.astype(np.int64, copy=False) * inner_count + inner)
    return pairs, found // inner_count


class _StratumNames:
    """The strata of one stage in the user's words."""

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


def _check_lonely(stage: Stage, lonely: str, depth: int, names: _StratumNames) -> None:
    marked = stage.lonely
    if not marked.any():
        return
    unit = "row" if stage.clusters is None else "cluster"
    unit = f"unit at stage {depth + 1}" if depth else unit
    fault = f"There is only one {unit} in {names(marked)}, which gives no variance."
    if lonely == "fail":
        raise DataError(
            f"{fault} Merge it with a similar one, or choose lonely='adjust' (centre it at the "
            "overall mean: conservative), 'average' (the mean variance of the other strata), "
            "'certainty' or 'remove' (it adds no variance)."
        )
    if lonely == "average" and (depth or marked.all()):
        raise DataError(
            f"{fault} lonely='average' serves only the first stage, and needs a stratum with two "
            "clusters. Choose lonely='adjust', 'certainty' or 'remove'."
        )
