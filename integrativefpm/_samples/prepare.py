"""From the user's arguments to one `Study` for each outcome."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.encoding import Encoded
from .._formulas.parsing import Model, parse
from .._messages import Note, fold, name_rows, suggest
from .._references.design import Complete
from .._references.reference import read_reference
from .._tables.columns import Columns, as_frame
from .._tables.variables import Variable, harmonise
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .arguments import DataArguments
from .layout import Layout
from .rows import Tables, complete_rows
from .samples import Samples


@dataclass(frozen=True, eq=False)
class Study:
    """One outcome's `Samples`, with what ties them back to the user's tables."""

    formula: str
    outcome: str
    samples: Samples
    # Masks over the design columns: each model's candidates, and those never penalised.
    in_outcome: Bools
    in_sampling: Bools
    free: Bools
    frames: tuple[pd.DataFrame, pd.DataFrame]
    nonprob_rows: Ints
    margins_only: bool
    notes: tuple[Note, ...]
    # A number that the columns of one main effect share.
    terms: Ints
    # The columns that extreme values dominate.
    extreme: Ints

    @property
    def index(self) -> pd.Index:
        return self.frames[0].index[self.nonprob_rows]

    def __getstate__(self) -> dict[str, Any]:
        """A stored result keeps only the columns that subgroups can be formed from."""
        if self.margins_only:
            return self.__dict__
        nonprob, prob = ([fold(name) for name in frame.columns] for frame in self.frames)
        frames = tuple(
            frame.loc[:, pd.Index(own, dtype=object).isin(other)]
            for frame, own, other in zip(self.frames, (nonprob, prob), (prob, nonprob), strict=True)
        )
        return self.__dict__ | {"frames": frames}


def prepare(formula: str, nonprob: Any, prob: Any, arguments: DataArguments) -> list[Study]:
    """Outcomes that are missing on the same rows share one design matrix."""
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

    notes = list(reference.totals._notes) if reference.totals else []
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
        (frame.index, reference.frame.index),
        (counts, design_weights),
        (counts, design_weights if counted else np.ones_like(design_weights)),
        reference.totals is not None,
    )
    gaps = [_gaps(variables, sample) for sample in (0, 1)]

    studies: list[Study] = []
    layouts: dict[bytes, Layout] = {}
    for outcome in model.outcomes:
        own_columns = {name: harmonise(name, frame[name], None, []) for name in outcome.variables}
        rows, dropped = complete_rows(
            tables, (gaps[0] | _gaps(own_columns, 0), gaps[1]), arguments.missing == "drop"
        )
        key = rows[0].tobytes() if len(model.outcomes) > 1 else b""
        if key not in layouts:
            layouts[key] = Layout(model, variables, tables, rows, reference, arguments)
        layout = layouts[key]
        samples, own_notes = layout.samples(outcome, own_columns)
        studies.append(
            Study(
                formula.strip(),
                outcome.label,
                samples,
                layout.encoded.in_outcome,
                layout.encoded.in_sampling,
                _free(layout.encoded, model, set(arguments.kept) - set(kept_terms)),
                (frame, reference.frame),
                layout.rows[0],
                tables.margins_only,
                (*notes, *dropped, *own_notes),
                np.cumsum(
                    [0, *(a is not b or len(b) > 1 for a, b in pairwise(layout.encoded.terms))]
                ),
                layout.extreme,
            )
        )
    return studies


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


def _free(encoded: Encoded, model: Model, kept_columns: set[str]) -> Bools:
    """The intercept and the columns of `keep`."""
    known = {frozenset(term): ":".join(factor.label for factor in term) for term in model.all_terms}
    kept = {frozenset(term): ":".join(factor.label for factor in term) for term in model.keep}
    strays = [name for term, name in kept.items() if term not in known]
    for name in [*strays, *kept_columns.difference(encoded.names)]:
        raise DataError(
            f"keep has {name!r}, which is not in the formula. {suggest(name, known.values())}"
        )
    return np.array(
        [
            not term or frozenset(term) in kept or name in kept_columns
            for name, term in zip(encoded.names, encoded.terms, strict=True)
        ]
    )
