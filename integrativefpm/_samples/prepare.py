"""From the user's arguments to one `Samples` for each outcome."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.parsing import Model, parse
from .._frames.columns import Columns, as_frame
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import Note, fold, name_rows
from .._references.design import Complete
from .._references.reference import read_reference
from .._solvers.linalg import by_columns
from .._typing import Bools, Floats
from ..errors import DataError
from .arguments import DataArguments
from .factors import factor_values
from .matrices import to_arrays
from .outcomes import with_outcome
from .rows import Tables, complete_rows, kept_notes
from .samples import Samples


def prepare(
    formula: str,
    nonprob: Any,
    prob: Any,
    arguments: DataArguments,
    model: Model | None = None,
    *,
    weighing: bool = False,
) -> list[Samples]:
    """Read both tables, parse the formula, choose the rows and encode them.

    Outcomes that are missing on the same rows share one design matrix. A `model` stands in for
    parsing. With `weighing` the formula is one-sided and gives one `Samples` without an outcome,
    margins by level are categories, and shares need no population size.
    """
    frame = as_frame(nonprob, "nonprob")
    columns = Columns(frame, "nonprob")
    if not weighing:
        _check_not_swapped(formula, columns, prob, arguments.weights)
    reference = read_reference(prob, arguments.weights, columns)
    totals = reference.totals
    prob_columns = Columns(reference.frame, "Totals" if totals else "prob")
    counts, count_column = _counts(columns, arguments.freq_weights)
    reserved = reference.design_columns | frozenset([count_column] if count_column else [])
    model = model or read_model(formula, columns, prob_columns, reserved, arguments, weighing)

    notes = list(reference.notes)
    if model.unnamed:
        notes += _left_out_of_dot(model, columns, prob_columns, reference.design_columns)
    variables = {}
    for name in model.variables:
        own, twin = columns.find(name), prob_columns.find(name)
        if own != twin:
            notes.append(Note(f"{own!r} in nonprob was matched with {twin!r} in prob."))
        variables[name] = harmonise(name, frame[own], reference.frame[twin], notes)
    design_weights = reference.design.weights
    counted = isinstance(reference.design, Complete) and totals is None
    bare = [factor.label for factor in model.factors if factor.code is None]
    tables = Tables(
        (frame, reference.frame),
        (counts, design_weights),
        (counts, design_weights if counted else np.ones_like(design_weights)),
        totals is not None,
        variables,
        frozenset(filter(totals._by_level, bare) if totals and weighing else ()),
    )
    notes += _labelled_numbers(nonprob, variables, set(bare) - tables.categories)
    gaps = _gaps(variables, 0), _gaps(variables, 1)
    by_rows: dict[bytes, Samples] = {}

    def without_outcome(outcome_columns: dict[str, Variable]) -> Samples:
        all_gaps = gaps[0] | _gaps(outcome_columns, 0), gaps[1]
        rows, dropped = complete_rows(tables, all_gaps, arguments.missing)
        key = rows[0].tobytes() if len(model.outcomes) > 1 else b""
        if key not in by_rows:
            for term in model.all_terms if totals else ():
                totals._source(term)  # type: ignore[union-attr]
            factors = factor_values(model, tables, rows, all_gaps, arguments.unmatched)
            kept = kept_notes(tables, gaps, factors.rows, weighing)
            samples = to_arrays(formula, model, factors, tables, reference, arguments, weighing)
            by_rows[key] = replace(samples, notes=(*kept, *factors.notes, *samples.notes))
        return replace(by_rows[key], notes=(*notes, *dropped, *by_rows[key].notes))

    if weighing:
        return [without_outcome({})]
    prepared = []
    for outcome in model.outcomes:
        own_columns = {name: harmonise(name, frame[name], None, []) for name in outcome.variables}
        samples = without_outcome(own_columns)
        prepared.append(with_outcome(samples, outcome, own_columns, tables, arguments.family))
    return prepared


def read_model(
    formula: str,
    columns: Columns,
    prob_columns: Columns,
    reserved: frozenset[str],
    arguments: DataArguments,
    weighing: bool = False,
) -> Model:
    """The parsed formulas. `reserved` are the weight and design columns, which ``.`` leaves out."""
    single = arguments.kept_columns(columns)  # these are looked up once the columns exist
    kept = [text for text in arguments.kept if text not in single]
    pair = columns, prob_columns
    return parse(formula, arguments.sampling_formula, kept, pair, reserved, outcome=not weighing)


def _left_out_of_dot(
    model: Model, nonprob: Columns, prob: Columns, design_columns: frozenset[str]
) -> list[Note]:
    """Columns that a user may think ``.`` includes."""

    def letters(name: str) -> str:
        return re.sub(r"[\W_]", "", fold(name))

    used = {*model.variables, *(name for outcome in model.outcomes for name in outcome.variables)}
    alone = {letters(name): name for name in prob.names if not nonprob.candidates(name)}
    notes = []
    for name in (name for name in nonprob.names if name not in used):
        twins = prob.candidates(name)
        if not design_columns.isdisjoint(twins):
            text = f"'.' leaves out the design column {name!r}. To adjust for it, name it."
            notes.append(Note(text))
        elif not twins and letters(name) in alone:
            text = (
                f"'.' leaves out {name!r} in nonprob and {alone[letters(name)]!r} in prob. If they "
                "are one covariate, give them one name."
            )
            notes.append(Note(text, serious=True))
    return notes


def _labelled_numbers(table: Any, variables: dict[str, Variable], bare: set[str]) -> list[Note]:
    """Covariates that are taken as numbers, though their file labels every one of their codes."""
    labels = table.attrs.get("value_labels", {}) if isinstance(table, pd.DataFrame) else {}
    notes = []
    for name in sorted(bare.intersection(labels)):
        codes = variables[name].values[0]
        codes = pd.unique(codes[codes == codes])
        if variables[name].levels is None and len(codes) > 2 and set(codes) <= set(labels[name]):
            text = f"{name!r} is taken as a number, but its file labels every code."
            notes.append(Note(f"{text} If they are categories, write C({name}).", serious=True))
    return notes


def _gaps(variables: dict[str, Variable], sample: int) -> dict[str, Bools]:
    rows = max((sum(map(len, variable.values)) for variable in variables.values()), default=0)
    gaps = by_columns(lambda variable: variable.missing(sample), variables.values(), rows)
    return {name: gap for name, gap in zip(variables, gaps, strict=True) if gap.any()}


def _check_not_swapped(formula: object, nonprob: Columns, prob: Any, weights: Any) -> None:
    if not hasattr(prob, "columns"):
        return
    others = {str(name) for name in prob.columns}
    outcome = re.split(r"[~+]", str(formula))[0].strip(" `")
    lacks_outcome = outcome in others and not nonprob.candidates(outcome)
    has_weights = isinstance(weights, str) and weights in nonprob.names and weights not in others
    if lacks_outcome:
        raise DataError(
            f"The outcome {outcome!r} is in prob and not in nonprob"
            f"{f', and the weights {weights!r} the other way round' if has_weights else ''}, so "
            "the samples look swapped. Pass the non-probability sample first."
        )


def _counts(nonprob: Columns, freq_weights: Any) -> tuple[Floats, str | None]:
    if freq_weights is None:
        return np.ones(len(nonprob.frame)), None
    counts, column = nonprob.weights(freq_weights, "freq_weights")
    fractional = np.abs(counts - counts.round()) > 1e-9
    if fractional.any():
        raise DataError(
            f"freq_weights are not whole numbers in {name_rows(nonprob.frame.index, fractional)}. "
            "They count copies of a row; a vendor's weights belong in weigh's base_weights."
        )
    return counts.round(), column
