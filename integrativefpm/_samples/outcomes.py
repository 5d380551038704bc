"""The outcome: its numbers, its family, and the scale on which the solvers see it."""

from dataclasses import replace

import numpy as np

from .._checks.missing_codes import code_notes
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._frames.variables import TRUTH, Variable, as_number
from .._messages import Note, backticked, fold, listing
from .._solvers.losses import FAMILIES
from .._typing import Floats
from ..errors import DataError
from .aggregated import cell_mean_notes, is_counted, split_proportions
from .rows import Tables, check_finite
from .samples import Samples


def as_numbers(name: str, variable: Variable, notes: list[Note]) -> Floats:
    """An outcome's values in nonprob, with yes as 1 and no as 0."""
    values = variable.values[0]
    if variable.parts:
        raise DataError(f"The outcome {name} has several columns. List outcomes with +.")
    if variable.levels is None:
        if variable.boolean:
            notes.append(Note(f"{name} counts True as 1.", kind="outcome coding"))
        return values
    used = np.unique(values)
    labels = [variable.levels[code] for code in used]
    truths = [TRUTH.get(fold(str(label))) for label in labels]
    numbers: list[float | None] = [as_number(label) for label in labels]
    if None not in truths:
        numbers = [float(bool(truth)) for truth in truths]
        ones = [label for label, truth in zip(labels, truths, strict=True) if truth]
        notes.append(Note(f"{name} counts {listing(ones)} as 1.", kind="outcome coding"))
    elif None in numbers:
        words = [label for label, number in zip(labels, numbers, strict=True) if number is None]
        quoted = backticked(name)
        raise DataError(
            f"The outcome {name!r} in nonprob has the labels {listing(words)}, which have no mean. "
            f"For the share of one, write I({quoted} == {words[-1]!r}) ~ ...; if they stand for "
            "missing values, recode them as missing."
        )
    else:
        notes.append(Note(f"The labels of {name} were read as numbers."))
    return np.array(numbers, dtype=float)[np.searchsorted(used, values)]


def _fits(family: str, y: Floats) -> bool:
    if family == "binomial":
        return len(np.unique(y)) <= 2 or bool(y.min() >= 0 and y.max() <= 1)
    return family != "poisson" or bool(y.min() >= 0)


def with_outcome(
    samples: Samples, factor: Factor, columns: dict[str, Variable], tables: Tables, family: str
) -> Samples:
    """`samples` with the outcome `factor`, which is computed from `columns` of nonprob."""
    name, cells = factor.label, samples.cells
    rows = samples.nonprob_rows, samples.prob_rows[:0]
    present = {key: replace(column.at(rows), doubt=None) for key, column in columns.items()}
    variable = evaluate(factor, present, samples.counts)
    check_finite(f"The outcome {name!r}", variable, tables, rows)
    notes = list(samples.notes)
    y = as_numbers(name, variable, notes)
    codes = []
    for key, column in present.items():
        if column.levels is None:
            handled = name if factor.code else ""
            codes += code_notes(key, {"nonprob": column.values[0]}, handled, tables.sizes(rows))
    notes += codes
    # An indicator or another family would count a code as an answer, so neither is advised.
    if codes and not _fits(family, y):
        raise DataError(f"family={family!r} cannot take the outcome {name!r}. {codes[0].text}")
    counted = is_counted(samples)
    if counted and family == "binomial" and y.min() >= 0 and y.max() <= 1 and (y % 1).any():
        samples, y = split_proportions(samples, y)
        notes.append(Note(f"{name} is taken as the proportion of each row's freq_weights."))
    elif counted:
        notes += cell_mean_notes(samples, name, y, columns)
    counts, low, high = samples.counts, float(y.min()), float(y.max())
    if low == high:
        raise DataError(
            f"The outcome {name!r} is constant in nonprob: every row is {low:g}. Nothing can be "
            "estimated from it; check its coding."
        )
    quoted = name if factor.code else backticked(name)
    others = y[(y != low) & (y != high)]
    if family == "auto":
        family = "gaussian" if len(others) else "binomial"
    mean = float(np.average(y, weights=counts))
    if family == "binomial":
        if len(others):
            fix = f"Write an indicator, such as I({quoted} > {low:g}) ~ ..."
            if low >= 0 and high <= 1:
                fix = "If they are cells' proportions, pass the cells' sizes as freq_weights"
            elif counted and low >= 0 and (high <= 100 or (y <= counts).all()):
                fix = f"For a table of cells, give proportions from 0 to 1. {fix}"
            raise DataError(
                f"family='binomial' needs a two-valued outcome, but {name!r} has {low:g}, "
                f"{others[0]:g} and {high:g}, among others. {fix}, or use family='gaussian'."
            )
        offset, scale = low, high - low
        if (low, high) != (0, 1):
            notes.append(
                Note(f"{name} takes the values {low:g} and {high:g}. The estimate is the mean on "
                     f"that scale; the outcome model counts {high:g} as 1.",
                     kind="outcome coding")
            )  # fmt: skip
    elif family == "poisson":
        if low < 0:
            raise DataError(
                f"family='poisson' needs an outcome of zero or more, but {name!r} has {low:g}. Use "
                f"family='gaussian', or an indicator such as I({quoted} > 0) ~ ..."
            )
        offset, scale = 0.0, mean
    else:
        offset, scale = mean, float(np.sqrt(np.average((y - mean) ** 2, weights=counts)))
    y = (y - offset) / scale
    cell_means = samples.by_nonprob_cell(counts * y) / cells.counts
    cells = replace(cells, family=FAMILIES[family], y=cell_means)
    return replace(
        samples, cells=cells, name=name, y=y, y_offset=offset, y_scale=scale, notes=tuple(notes)
    )
