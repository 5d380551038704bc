"""Finding a survey's replicate weights, and checking that they are what they are said to be."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._checks.design_doubts import other_weights_notes, part_of_family_note, several_families_note
from .._memory import require_memory
from .._messages import Note, listing, name_rows, suggest
from .._typing import Floats
from ..errors import DataError
from .design_columns import DesignColumns, numbers

# A family is a set of columns whose names differ only in their last number, such as PWGTP1 to
# PWGTP80. Fewer columns than this are not a set of replicates by themselves.
_FAMILY = 4
# The other reading of the replicates is taken if it misses by under this share of the weight, and
# by under this share of what the declared reading misses by.
_FITS, _FITS_BETTER = 0.5, 0.9
# A typical replicate's total is within this share of the weights' total, or within twice the
# spread of the replicates' totals.
_TYPICAL_TOTAL = 0.2
# No replicate has a total outside these multiples of the weights' total.
_TOTAL_LIMITS = 0.02, 20


def find_replicates(table: DesignColumns, replicates: Any, counted: int) -> list[pd.Series]:
    """The columns of replicate weights that a pattern, a list of names or a matrix gives.

    `counted` is the length of ``rscales``. If exactly that many columns are found, they are taken
    as one set without further doubt.
    """
    if isinstance(replicates, str | re.Pattern):
        replicates = _matching(table, replicates, counted)
        _note_remainder(table, replicates, counted)
    elif isinstance(replicates, list | tuple | pd.Index):
        if all(isinstance(name, str) for name in replicates):
            names = [table.columns.find(name, "replicates column") for name in replicates]
            listed = pd.Index([*table.used, *names])
            if listed.has_duplicates:
                raise DataError(
                    f"{listing(listed[listed.duplicated()].unique())} is named twice among weights "
                    "and replicates. List each replicate once, without the full-sample weights."
                )
            if len(names) != counted:
                _note_families(table, names)
        elif (
            len(replicates) == len(table.index)
            and all(np.ndim(row) == 1 and len(row) == len(replicates[0]) for row in replicates)
            and not isinstance(replicates[0], pd.Series)
        ):
            replicates = np.asarray(replicates)
    variables = table.several(replicates, "replicates")
    if len(variables) < 2:
        raise DataError(
            f"A variance needs at least two replicates; there is only {variables[0].name}. "
            "Pass a list of columns, a matrix, or a regular expression that matches them all."
        )
    return variables


def _matching(table: DesignColumns, given: str | re.Pattern[str], counted: int) -> list[str]:
    """The columns whose names match the pattern, or the one family among them that is meant."""
    try:
        pattern = re.compile(given)
    except re.error as error:
        raise DataError(
            f"replicates={given!r} is not a regular expression: {error}. "
            "Correct it, or pass a list of column names."
        ) from error
    # "PWGTP" should find PWGTP1 to PWGTP80, and not the weights themselves.
    names = [name for name in table.columns.names if name not in table.used]
    found = [name for name in names if pattern.search(name)]
    if not found:
        raise DataError(
            f"No column of frame matches replicates={pattern.pattern!r}. "
            + suggest(pattern.pattern, names)
        )
    if len(found) == counted:
        return found
    if chosen := _one_family(found, pattern, table.used):
        others = [name for name in found if name not in chosen]
        table.used.update(others)  # they are no covariates either
        text = f"The replicates are {_span(chosen)}, without {listing(others, most=3)}."
        table.notes.append(Note(text))
        return chosen
    if len(families := _families(found)) > 1 and not all(map(pattern.fullmatch, found)):
        raise DataError(
            f"replicates={pattern.pattern!r} matches {_several(families)} If they do form one "
            "set, pass a list of their names."
        )
    _note_families(table, found)
    return found


def _one_family(found: list[str], pattern: re.Pattern[str], weights: set[str]) -> list[str]:
    """The one family among the columns `found` that is plainly meant; empty if there is none.

    It is the family named after the `weights`, or else the one that matches the pattern in full,
    or else the one that starts with it.
    """
    # A bare stem, such as REPWTP beside REPWTP1 to REPWTP80, is a flag or another weight.
    numbered = [name for name in found if name != pattern.pattern]
    readings = [list(filter(narrower, numbered)) for narrower in (pattern.fullmatch, pattern.match)]
    if len(_families(found)) > 1 and not all(map(pattern.fullmatch, found)):
        # PWGTP1 belongs to the weights PWGTP, though WGTP1 is nearer to the pattern "WGTP".
        readings.insert(0, [name for name in found if re.sub(r"_?\d+$", "", name) in weights])
    for names in readings:
        if len(_stems(names)) == 1 and _FAMILY <= len(names) < len(found):
            return names
    return []


def _stems(names: list[str]) -> dict[str, list[str]]:
    """The names, grouped by a pattern that matches them whatever their last number."""
    stems: dict[str, list[str]] = {}
    for name in names:
        parts = re.split(r"\d+(?=\D*$)", name)
        stems.setdefault(r"\d+".join(map(re.escape, parts)), []).append(name)
    return stems


def _families(names: list[str]) -> dict[str, list[str]]:
    """The families among `names` that could each be a whole set of replicates, by pattern."""
    families = {stem: own for stem, own in _stems(names).items() if len(own) >= _FAMILY}
    # Many families are really one set, which is numbered by stratum and by cluster.
    return families if len(families) < _FAMILY else {}


def _span(names: list[str]) -> str:
    """The first and last of the names, such as ``'PWGTP1' to 'PWGTP80'``."""
    return f"{names[0]!r} to {names[-1]!r}"


def _several(families: dict[str, list[str]]) -> str:
    """The end of a message that lists the families, with a pattern for each."""
    patterns = " or ".join(f"replicates=r'^{stem}$'" for stem in families)
    return (
        f"{len(families)} families of columns: {' and '.join(map(_span, families.values()))}. "
        f"Give the one that belongs to the weights: {patterns}."
    )


def _note_families(table: DesignColumns, names: list[str]) -> None:
    """Warn if the replicates chosen mix several families, such as PWGTP and WGTP."""
    if len(families := _families(names)) > 1:
        table.notes.append(several_families_note(_several(families)))


def _note_remainder(table: DesignColumns, names: list[str], counted: int) -> None:
    """Warn of a pattern that finds only part of a family, as ``rep[1-80]`` does."""
    stem, *others = _stems(names)
    rest = [n for n in table.columns.names if re.fullmatch(stem, n) and n not in names]
    # One column that is left over is replicate 0.
    if len(rest) > 1 and not others and len(names) != counted:
        table.notes.append(part_of_family_note(_span(names), rest, stem))


def replicate_weights(
    table: DesignColumns, variables: list[pd.Series], weights: Floats, combined: bool
) -> Floats:
    """The (n, replicates) full weights. Unless `combined`, the `variables` are multipliers."""
    require_memory(
        2 * 8 * len(weights) * len(variables),  # the matrix, and one copy while it is checked
        f"{len(variables):,} replicates of {len(weights):,} rows",
        "Describe the design by strata and clusters, or use fewer replicates.",
    )
    matrix = np.empty((len(weights), len(variables)), order="F")
    for place, variable in enumerate(variables):
        matrix[:, place] = numbers(variable)
        infinite = np.isinf(matrix[:, place])
        if infinite.any():
            raise DataError(
                f"{variable.name} is infinite in {name_rows(table.index, infinite)}. Correct them."
            )
    # A row that its weight leaves out of the estimate must stay out of the replicates.
    matrix[weights == 0] = 0
    _check_reading(matrix.mean(axis=1), weights, combined)
    if not combined:
        matrix *= weights[:, None]
    _check_totals(matrix.sum(axis=0) / weights.sum(), variables)
    table.notes += other_weights_notes(matrix, weights)
    return matrix


def _check_reading(means: Floats, weights: Floats, combined: bool) -> None:
    """Refuse multipliers declared as weights, and the reverse.

    A row's replicates average about its weight, or about 1 if they are multipliers. Comparing row
    by row tells them apart even where the weights have mean 1.
    """
    as_weights = np.abs(means - weights).sum() / weights.sum()
    as_multipliers = np.abs(means - 1) @ weights / weights.sum()
    declared, other = (as_weights, as_multipliers) if combined else (as_multipliers, as_weights)
    if other < _FITS and other < _FITS_BETTER * declared - 1e-6:
        used = weights > 0
        kind = "multipliers of the weights" if combined else "full weights, not multipliers"
        raise DataError(
            f"The replicates look like {kind}: they average {means[used].mean():.4g}, and the "
            f"weights {weights[used].mean():.4g}. Pass combined_weights={not combined}."
        )


def _check_totals(ratios: Floats, variables: list[pd.Series]) -> None:
    """Refuse replicates whose totals are far from the weights' total; `ratios` compares them."""
    typical = float(np.median(ratios))
    if abs(typical - 1) > max(_TYPICAL_TOTAL, 2 * float(np.median(np.abs(ratios - typical)))):
        raise DataError(
            f"The replicates sum to {typical:.3g} times what the weights do. Check that they "
            "belong to these weights, are in the same units, and that combined_weights is False "
            "for multipliers and True for full weights."
        )
    stray = (ratios < _TOTAL_LIMITS[0]) | (ratios > _TOTAL_LIMITS[1])
    if stray.any():
        place = int(stray.argmax())
        raise DataError(
            f"{variables[place].name} sums to {ratios[place]:.3g} times what the weights do, so "
            "it is not a replicate of them. Leave it out of replicates."
        )
