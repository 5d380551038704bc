"""The outcome: its numbers, its family, and the scale on which the solvers see it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks.cell_means import cell_mean_notes
from .._checks.missing_codes import code_notes
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._frames.labels import as_number, as_truth
from .._frames.variables import Variable
from .._messages import Note, backticked, listing
from .._solvers.losses import FAMILIES
from .._typing import Floats
from ..errors import DataError
from .aggregated import is_counted, split_proportions
from .rows import Tables, check_finite
from .samples import Samples


def as_numbers(name: str, variable: Variable, notes: list[Note]) -> Floats:
    """An outcome's values in nonprob as numbers. The variable must have no missing values.

    Yes and no become 1 and 0, and labels that spell numbers become those numbers. Any other label
    is an error. `notes` gains a note of how the labels were read.
    """
    values = variable.values[0]
    if variable.parts:
        raise DataError(f"The outcome {name} has several columns. List outcomes with +.")
    if variable.levels is None:
        if variable.boolean:
            notes.append(Note(f"{name} counts True as 1.", kind="outcome coding"))
        return values
    used = np.unique(values)
    labels = [variable.levels[code] for code in used]
    truths = [as_truth(label) for label in labels]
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
        notes.append(Note(f"The labels of {name} were read as numbers.", kind="outcome labels"))
    return np.array(numbers, dtype=float)[np.searchsorted(used, values)]


def with_outcome(
    samples: Samples, factor: Factor, columns: dict[str, Variable], tables: Tables, family: str
) -> Samples:
    """`samples` with the outcome `factor`, which is computed from `columns` of nonprob.

    The outcome is checked against its `family`, which is chosen here if it is "auto". It is then
    put on the solvers' scale: 0 and 1 for "binomial", a mean of 1 for "poisson", and a mean of 0
    with a standard deviation of 1 for "gaussian".
    """
    name, notes = factor.label, list(samples.notes)
    y = _values(samples, factor, columns, tables, family, notes)
    counted = is_counted(samples)
    if counted and family == "binomial" and y.min() >= 0 and y.max() <= 1 and (y % 1).any():
        samples, y = split_proportions(samples, y)
        text = f"{name} is taken as the proportion of each row's freq_weights."
        notes.append(Note(text, kind="cell proportions"))
    elif counted:
        covariates = [pd.Series(own.values[0][samples.nonprob_cell]) for own in samples.covariates]
        table = samples.frames[0].iloc[samples.nonprob_rows]
        notes += cell_mean_notes(name, y, samples.counts, covariates, table, columns)
    counts, low, high = samples.counts, float(y.min()), float(y.max())
    family = _checked_family(factor, y, counts if counted else None, family)
    mean = float(np.average(y, weights=counts))
    if family == "binomial":
        offset, scale = low, high - low
        if (low, high) != (0, 1):
            text = (
                f"{name} takes the values {low:g} and {high:g}. The estimate is the mean on that "
                f"scale; the outcome model counts {high:g} as 1."
            )
            notes.append(Note(text, kind="outcome coding"))
    elif family == "poisson":
        offset, scale = 0.0, mean
    else:
        offset, scale = mean, float(np.sqrt(np.average((y - mean) ** 2, weights=counts)))
    y = (y - offset) / scale
    cell_means = samples.by_nonprob_cell(counts * y) / samples.cells.counts
    cells = replace(samples.cells, family=FAMILIES[family], y=cell_means)
    return replace(
        samples, cells=cells, name=name, y=y, y_offset=offset, y_scale=scale, notes=tuple(notes)
    )


def _values(
    samples: Samples,
    factor: Factor,
    columns: dict[str, Variable],
    tables: Tables,
    family: str,
    notes: list[Note],
) -> Floats:
    """The outcome on the rows in use. `notes` gains any warning of a code for a missing answer."""
    name, rows = factor.label, (samples.nonprob_rows, samples.prob_rows[:0])
    present = {key: replace(column.at(rows), doubt=None) for key, column in columns.items()}
    variable = evaluate(factor, present, samples.counts)
    check_finite(f"The outcome {name!r}", variable, tables, rows)
    y = as_numbers(name, variable, notes)
    codes, handled = [], name if factor.code else ""
    for key, column in present.items():
        if column.levels is None:
            codes += code_notes(key, {"nonprob": column.values[0]}, handled, tables.sizes(rows))
    # The usual advice, an indicator or another family, would count the code as an answer.
    if codes and not _fits(family, y):
        raise DataError(f"family={family!r} cannot take the outcome {name!r}. {codes[0].text}")
    notes += codes
    return y


def _fits(family: str, y: Floats) -> bool:
    """Whether the family can take these values, as they are or as the proportions of cells."""
    if family == "binomial":
        return len(np.unique(y)) <= 2 or bool(y.min() >= 0 and y.max() <= 1)
    return family != "poisson" or bool(y.min() >= 0)


def _checked_family(factor: Factor, y: Floats, counts: Floats | None, family: str) -> str:
    """The family to use. An outcome that is constant, or that the family cannot take, is an error.

    "auto" is "binomial" for two values and otherwise "gaussian". `counts` are the user's
    `freq_weights`, if there are any; they only shape the advice.
    """
    name, low, high = factor.label, float(y.min()), float(y.max())
    if low == high:
        raise DataError(
            f"The outcome {name!r} is constant in nonprob: every row is {low:g}. Nothing can be "
            "estimated from it; check its coding."
        )
    quoted = name if factor.code else backticked(name)
    between = y[(y != low) & (y != high)]
    if family == "binomial" and len(between):
        fix = f"Write an indicator, such as I({quoted} > {low:g}) ~ ..."
        if low >= 0 and high <= 1:
            fix = "If they are cells' proportions, pass the cells' sizes as freq_weights"
        elif counts is not None and low >= 0 and (high <= 100 or (y <= counts).all()):
            # They may be each cell's percentage, or its number of ones.
            fix = f"For a table of cells, give proportions from 0 to 1. {fix}"
        raise DataError(
            f"family='binomial' needs a two-valued outcome, but {name!r} has {low:g}, "
            f"{between[0]:g} and {high:g}, among others. {fix}, or use family='gaussian'."
        )
    if family == "poisson" and low < 0:
        raise DataError(
            f"family='poisson' needs an outcome of zero or more, but {name!r} has {low:g}. Use "
            f"family='gaussian', or an indicator such as I({quoted} > 0) ~ ..."
        )
    if family == "auto":
        return "gaussian" if len(between) else "binomial"
    return family
