"""The levels of a categorical factor: their order, the baseline and the contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._frames.labels import as_number, as_truth, label_finder
from .._frames.variables import Variable
from .._messages import listing
from ..errors import DataError
from .functions import Coded


def as_before(
    name: str, variable: Variable, levels: tuple[Any, ...] | None, boolean: bool, ordered: bool
) -> Variable:
    """A column of other rows, given the type and the levels that it had in the fit.

    `levels`, `boolean` and `ordered` describe it as it was then; `levels` is None for numbers.
    Labels that the fit did not have become further levels, after the others.
    """
    if levels is None:
        if variable.levels is None:
            return replace(variable, boolean=boolean)
        numbers = [(as_truth if boolean else as_number)(label) for label in variable.levels]
        if None in numbers:
            raise DataError(
                f"{name!r} held numbers in the fit, but these rows have the labels "
                f"{listing(variable.levels)}. Convert it with pandas.to_numeric."
            )
        first, second = (np.array([*numbers, np.nan], float)[own] for own in variable.values)
        return Variable((first, second), boolean=boolean)
    variable = variable.categorical()
    known, place = list(levels), label_finder(levels)
    codes = []
    for label in variable.levels or ():
        if (code := place(label)) is None:
            code = len(known)
            known.append(label)
        codes.append(code)
    first, second = (np.array([*codes, -1])[values] for values in variable.values)
    return replace(
        variable, values=(first, second), levels=tuple(known), ordered=ordered, doubt=None
    )


def with_coding(label: str, variable: Variable, coded: Coded, learning: bool) -> Variable:
    """The variable with the order of levels, baseline and contrasts that its ``C(...)`` asks for.

    The order and the baseline are set only while `learning`, that is, on the rows of the fit. Other
    rows may lack some levels, and `as_before` gives them the fit's order.
    """
    from formulaic.transforms.contrasts import UNSET, TreatmentContrasts

    if coded.levels is not None and learning:
        places = map(label_finder(variable.levels or ()), coded.levels)
        recoded = variable.recoded([place for place in places if place is not None])
        if recoded.missing(0).any():
            assert variable.levels is not None
            others = [variable.levels[i] for i in np.unique(variable.values[0][recoded.missing(0)])]
            raise DataError(f"{label} does not list the levels {listing(others)}. Add them.")
        variable = recoded
    # R counts positions among the declared levels, whether or not they occur.
    declared = list((variable.levels or ()) if coded.levels is None else coded.levels)
    for ref in coded.baselines if learning else ():
        by_position = type(ref) in (int, float) and ref in range(1, len(declared) + 1)
        level = declared[int(ref) - 1] if by_position else ref
        variable = _with_baseline(label, variable, _place(variable, level))
        declared.insert(0, declared.pop(label_finder(declared)(level) or 0))
    contrasts = coded.contrasts() if isinstance(coded.contrasts, type) else coded.contrasts
    if type(contrasts) is not TreatmentContrasts:
        return replace(variable, contrasts=contrasts)
    if contrasts.base is UNSET or not learning:
        return variable
    base, count = _place(variable, contrasts.base), len(variable.levels or ())
    if base is None and isinstance(contrasts.base, int) and abs(contrasts.base) < count:
        base = contrasts.base % count  # patsy takes a position too, from 0
    return _with_baseline(label, variable, base)


def _with_baseline(label: str, variable: Variable, base: int | None) -> Variable:
    """The variable with its level number `base` moved to the front. None is an error."""
    levels = variable.levels or ()
    if base is None:
        raise DataError(f"The baseline of {label} is not one of its levels, {listing(levels)}.")
    return variable.recoded([base, *range(base), *range(base + 1, len(levels))])


def _place(variable: Variable, level: Any) -> int | None:
    """The position of a label among the variable's levels, in any spelling; None if it has none."""
    return label_finder(variable.levels or ())(level)
