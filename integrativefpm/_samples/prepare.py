"""From the user's arguments to one `Samples` for each outcome."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks.formula_columns import labelled_number_notes, left_out_of_dot_notes
from .._formulas.parsing import Model, parse
from .._frames.columns import Columns, as_frame
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import Note
from .._references.reference import Reference, read_references
from .._typing import Floats, Ints
from ..errors import DataError
from .arguments import DataArguments
from .factors import factor_values
from .lists.assignment import nonprob_tables, read_list
from .lists.listed_samples import listed_samples
from .matrices import to_arrays
from .outcomes import with_outcome
from .paired_tables import find_gaps, read_counts, read_tables
from .rows import Gaps, Tables, complete_rows, kept_notes
from .samples import Samples
from .screen_covariates import screen_covariates


def prepare(
    formula: str,
    nonprob: Any,
    prob: Any,
    arguments: DataArguments,
    model: Model | None = None,
    *,
    weighing: bool = False,
    stands_for: tuple[Floats | None, Floats | None] = (None, None),
    exact_sizes: Any = (None, None),
) -> list[Samples]:
    """Turn the user's tables into arrays: one `Samples` for each outcome of the formula.

    The steps are to parse the formula, match the covariates' types and labels across the tables,
    choose the rows, and build the design matrices. Outcomes that are missing on the same rows
    share those matrices. A `model` that is already parsed is used in place of the formula.

    `weighing` is for `weigh`. The formula is then one-sided, and gives one `Samples` without an
    outcome. Numeric columns with a margin by level are taken as categories, and margins in shares
    need no population size. `stands_for` and `exact_sizes` are as in `Tables`.
    """
    frame = as_frame(nonprob, "nonprob")
    columns = Columns(frame, "nonprob", stands_for[0])
    if not weighing:
        check_not_swapped(formula, columns, prob, arguments.weights)
    references = read_references(prob, arguments.weights, columns)
    counts, count_column = read_counts(columns, arguments.freq_weights)
    model, notes = read_formula(
        formula, columns, references, arguments, count_column, weighing, model
    )
    labels = nonprob.attrs.get("value_labels", {}) if isinstance(nonprob, pd.DataFrame) else {}

    def read(reference: Reference, model: Model, notes: list[Note]) -> tuple[Tables, Reference]:
        """nonprob beside one reference, with non-answers made missing."""
        tables, said = read_tables(columns, counts, reference, model, weighing)
        notes += said
        tables = replace(tables, stands_for=stands_for, exact_sizes=exact_sizes)
        declared = arguments.non_answers
        return screen_covariates(tables, reference, model, arguments, notes, labels, declared)

    if len(references) == 1:
        tables, reference = read(references[0], model, notes)
        encode = partial(_with_one_reference, reference)
    else:
        listed = read_list(columns, references, model, read, arguments.non_answers, notes)
        tables, encode = nonprob_tables(listed), partial(listed_samples, listed)
    variables = tables.variables
    bare = [factor.label for factor in model.factors if factor.code is None]
    notes += labelled_number_notes(labels, variables, set(bare) - tables.categories)
    gaps = find_gaps(variables, 0), find_gaps(variables, 1)
    by_rows: dict[bytes, Samples] = {}

    def without_outcome(outcome_columns: dict[str, Variable]) -> Samples:
        """The arrays for the rows that have these columns of an outcome."""
        all_gaps = gaps[0] | find_gaps(outcome_columns, 0), gaps[1]
        rows, dropped = complete_rows(tables, all_gaps, arguments.missing)
        key = rows[0].tobytes() if len(model.outcomes) > 1 else b""
        if key not in by_rows:
            samples = encode(formula, model, tables, rows, all_gaps, arguments, weighing)
            prob_rows = rows[1] if samples.margins_only else samples.prob_rows
            kept = kept_notes(tables, gaps, (samples.nonprob_rows, prob_rows))
            by_rows[key] = replace(samples, notes=(*kept, *samples.notes), stands_for=stands_for)
        return replace(by_rows[key], notes=(*notes, *dropped, *by_rows[key].notes))

    if weighing:
        return [without_outcome({})]
    prepared = []
    for outcome in model.outcomes:
        own_columns = {name: harmonise(name, frame[name], None, []) for name in outcome.variables}
        samples = without_outcome(own_columns)
        prepared.append(with_outcome(samples, outcome, own_columns, tables, arguments.family))
    return prepared


def _with_one_reference(
    reference: Reference,
    formula: str,
    model: Model,
    tables: Tables,
    rows: tuple[Ints, Ints],
    gaps: Gaps,
    arguments: DataArguments,
    weighing: bool,
) -> Samples:
    """`Samples` without an outcome, for these `rows` of both tables."""
    if reference.totals is not None:
        for term in model.all_terms:
            reference.totals._source(term)  # it raises if no margin gives the term
    factors = factor_values(model, tables, rows, gaps, arguments.unmatched)
    samples = to_arrays(formula, model, factors, tables, reference, arguments, weighing)
    return replace(samples, notes=(*factors.notes, *samples.notes))


def read_formula(
    formula: str,
    nonprob: Columns,
    references: Sequence[Reference],
    arguments: DataArguments,
    count_column: str | None,
    weighing: bool = False,
    model: Model | None = None,
) -> tuple[Model, list[Note]]:
    """The parsed formulas, and notes on the columns that ``.`` leaves out.

    Only the names of the tables' columns are read. `count_column` is the column of nonprob that
    holds `freq_weights`, if one does. A `model` that is already parsed is returned as it is.
    """
    prob, design_columns = _names_in(references, nonprob)
    if model is None:
        # Single design columns in `keep` are looked up later, once the columns exist.
        single = arguments.kept_columns(nonprob)
        kept = [text for text in arguments.kept if text not in single]
        reserved = design_columns | frozenset([count_column] if count_column else [])
        model = parse(
            formula,
            arguments.sampling_formula,
            kept,
            (nonprob, prob),
            reserved,
            outcome=not weighing,
        )
    if not model.unnamed:
        return model, []
    return model, left_out_of_dot_notes(model, nonprob, prob, design_columns)


def _names_in(references: Sequence[Reference], nonprob: Columns) -> tuple[Columns, frozenset[str]]:
    """The columns that some reference has, and those among them that only describe a design.

    A column that is a stratum in one reference and a covariate in another counts as a covariate.
    """
    if len(references) == 1:
        return references[0].columns, references[0].design_columns
    names: dict[str, None] = {}
    covariates = set()
    for reference in references:
        for name in reference.columns.names:
            spelling = next(iter(nonprob.candidates(name)), name)
            names[spelling] = None
            if name not in reference.design_columns:
                covariates.add(spelling)
    no_rows = pd.DataFrame(np.empty((0, len(names))), columns=pd.Index([*names], dtype=object))
    return Columns(no_rows, "prob"), frozenset(names.keys() - covariates)


def check_not_swapped(formula: object, nonprob: Columns, prob: Any, weights: Any) -> None:
    """Refuse tables that were passed in the wrong order: prob has the outcome, and nonprob not."""
    if not hasattr(prob, "columns"):
        return
    in_prob = {str(name) for name in prob.columns}
    outcome = re.split(r"[~+]", str(formula))[0].strip(" `")
    if outcome not in in_prob or nonprob.candidates(outcome):
        return
    evidence = f"The outcome {outcome!r} is in prob and not in nonprob"
    if isinstance(weights, str) and weights in nonprob.names and weights not in in_prob:
        evidence += f", and the weights {weights!r} the other way round"
    raise DataError(
        f"{evidence}, so the samples look swapped. Pass the non-probability sample first."
    )
