"""From the user's arguments to one `Samples` for each outcome."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._formulas.parsing import Model, parse
from .._messages import Note, fold, name_rows
from .._references.design import Complete
from .._references.reference import read_reference
from .._tables.columns import Columns, as_frame
from .._tables.variables import Variable, harmonise
from .._typing import Bools, Floats
from ..errors import DataError
from .arguments import DataArguments
from .matrices import to_arrays
from .outcomes import with_outcome
from .rows import Tables, complete_rows
from .samples import Samples


def prepare(formula: str, nonprob: Any, prob: Any, arguments: DataArguments) -> list[Samples]:
    """Read both tables, parse the formula, drop incomplete rows and encode the rest.

    Outcomes that are missing on the same rows share one design matrix.
    """
    frame = as_frame(nonprob, "nonprob")
    columns = Columns(frame, "nonprob")
    _check_not_swapped(formula, columns, prob, arguments.weights)
    reference = read_reference(prob, arguments.weights)
    prob_columns = Columns(reference.frame, "Totals" if reference.totals else "prob")
    counts, count_column = _counts(columns, arguments.freq_weights)
    # A single design column, such as region[T.north], is looked up once the columns exist.
    kept_terms = [text for text in arguments.kept if "]" not in text or columns.candidates(text)]
    reserved = reference.design_columns | frozenset([count_column] if count_column else [])
    model = parse(
        formula, arguments.sampling_formula, kept_terms, (columns, prob_columns), reserved
    )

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
    counted = isinstance(reference.design, Complete) and reference.totals is None
    tables = Tables(
        (frame, reference.frame),
        (counts, design_weights),
        (counts, design_weights if counted else np.ones_like(design_weights)),
        reference.totals is not None,
    )
    gaps = [_gaps(variables, sample) for sample in (0, 1)]

    prepared = []
    by_rows: dict[bytes, Samples] = {}
    kept_columns = set(arguments.kept) - set(kept_terms)
    for outcome in model.outcomes:
        own_columns = {name: harmonise(name, frame[name], None, []) for name in outcome.variables}
        rows, dropped = complete_rows(
            tables, (gaps[0] | _gaps(own_columns, 0), gaps[1]), arguments.missing == "drop"
        )
        key = rows[0].tobytes() if len(model.outcomes) > 1 else b""
        if key not in by_rows:
            by_rows[key] = to_arrays(
                formula, model, variables, tables, rows, reference, arguments, kept_columns
            )
        samples = replace(by_rows[key], notes=(*notes, *dropped, *by_rows[key].notes))
        prepared.append(with_outcome(samples, outcome, own_columns, tables, arguments.family))
    return prepared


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


def _gaps(variables: dict[str, Variable], sample: int) -> dict[str, Bools]:
    gaps = ((name, variable.missing(sample)) for name, variable in variables.items())
    return {name: gap for name, gap in gaps if gap.any()}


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
            "They count copies of a row; a vendor's survey weights do not belong here."
        )
    return counts.round(), column
