"""`prepare` for lazy tables: one pass makes a frame that stands in for each of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks.cell_means import cell_mean_notes
from .._checks.uncounted_cells import uncounted_cell_notes
from .._formulas.evaluation import can_repeat, evaluate
from .._formulas.expressions import Factor
from .._formulas.learning import learns
from .._formulas.parsing import Model
from .._frames.columns import Columns, as_frame
from .._frames.harmonise import as_variable
from .._frames.lazy_kinds import engine_of
from .._messages import Note, listing
from .._references.census import Census
from .._references.design import Complete
from .._references.reference import Reference, read_references
from .._samples.arguments import DataArguments
from .._samples.prepare import check_not_swapped, prepare, read_formula
from .._samples.samples import Samples
from .._typing import Floats
from ..errors import DataError
from .engines import engine_for
from .first_pass import draw_subsample
from .grouped import (
    Grouping,
    as_computed,
    group,
    numbers_of,
    plan_grouping,
    stand_in,
    with_late_codes,
)
from .lazy_samples import LazySamples, Origin, counting_passes
from .source import USABLE, OpenTable, StandIn, UsedColumns
from .tables import Engine, NeedsRowsError

# This many of a table's first rows are read to decide whether to group it or stream it.
HEAD_ROWS = 50_000
# A shorter table than that is read whole, unless it is so wide as to have more values than this.
_MOST_VALUES = 5_000_000
# This many rows of a census are enough to show whether they are units or cells.
_CENSUS_ROWS = 5_000


def any_lazy(nonprob: Any, prob: Any) -> bool:
    """Whether nonprob or a census is a lazy table.

    `nonprob` may also be the `LazySamples` that `compare` prepared for its estimators.
    """
    lazy_census = isinstance(prob, Census) and prob._lazy is not None
    return lazy_census or isinstance(nonprob, LazySamples) or engine_of(nonprob) is not None


@contextmanager
def prepare_lazily(
    formula: str,
    nonprob: Any,
    prob: Any,
    arguments: DataArguments,
    seed: int,
    progress: bool,
    allow_streaming: Callable[[], None],
) -> Iterator[list[Samples]]:
    """One `LazySamples` for each outcome: of cells if there are few enough, or else of a subsample.

    `allow_streaming` is called before a subsample is drawn, and may raise an error. The passes that
    are made within the context count as the fit's.
    """
    tables, model, notes = _open(formula, nonprob, prob, arguments)
    sizes: list[Floats | None] = [None, None]
    if tables[0] and (frame := _all_rows(tables[0])) is not None:
        nonprob, sizes[0], tables[0] = frame, np.ones(len(frame)), None
    if tables[1] and (frame := _all_rows(tables[1])) is not None:
        prob, tables[1] = Census(frame, tables[1].used.counts), None
    with counting_passes(tables, progress) as bar:
        grouped = _grouped(tables)
        streamed = grouped is None
        if grouped is None:
            allow_streaming()
            grouped = [None, None], [draw_subsample(t, seed) if t else None for t in tables]
        groupings, (first, second) = grouped
        outcomes = model.outcomes
        if first and tables[0]:
            summarised = dict(groupings[0].values if groupings[0] else ())
            calls = (
                as_computed(each, tables[0], first.frame)
                if each.code and each in summarised
                else each
                for each in outcomes
            )
            model = replace(model, outcomes=tuple(calls))
            nonprob, counts = _with_counts(first, tables[0])
            arguments, sizes[0] = replace(arguments, freq_weights=counts), first.stands_for
        if second and tables[1]:
            prob, sizes[1] = Census(*_with_counts(second, tables[1])), second.stands_for
        every = prepare(
            formula,
            nonprob,
            prob,
            arguments,
            model,
            stands_for=(sizes[0], sizes[1]),
            exact_sizes=(first.sizes if first else None, second.sizes if second else None),
        )
        prepared: list[Samples] = []
        for outcome, samples in zip(outcomes, every, strict=True):
            origin = Origin(tables, groupings, outcome, bar, progress)
            own_notes = [*notes, *samples.notes]
            if first and outcome.label in first.exact:
                rows = samples.nonprob_rows
                factors = first.exact[outcome.label][rows] / first.counts[rows]
                samples = _with_exact_counts(samples, samples.counts * factors)
            if tables[0] and tables[0].used.counts and first and (first.stands_for > 1).any():
                own_notes = _with_cell_mean_notes(own_notes, outcome, tables[0])
            if streamed:
                _learn_outcome(samples, origin)
            if any(tables):
                own_notes += _learned_notes(model, samples, streamed)
            fields: dict[str, Any] = vars(samples) | {"notes": tuple(own_notes)}
            fields |= {"streamed": streamed, "read_whole": not any(tables), "_origin": origin}
            prepared.append(LazySamples(**fields))
        yield prepared


def census_cells(formula: str, nonprob: Any, prob: Any, arguments: DataArguments) -> Any:
    """For `weigh`: a lazy `Census` as an ordinary one of its cells; any other `prob` as it is."""
    census = prob[0] if isinstance(prob, list | tuple) and len(prob) == 1 else prob
    if not any_lazy(None, census):
        return prob
    tables = _open(formula, as_frame(nonprob, "nonprob"), census, arguments, weighing=True)[0]
    if tables[1] and (frame := _all_rows(tables[1])) is not None:
        return Census(frame, tables[1].used.counts)
    grouped = _grouped(tables)
    if not (grouped and grouped[1][1] and tables[1]):
        raise NeedsRowsError(
            "The lazy census makes too many cells to group, and weigh cannot stream it. Cut its "
            "numeric covariates into bands, give their means as Totals, or use calibration."
        )
    return Census(*_with_counts(grouped[1][1], tables[1]))


def _open(
    formula: str, nonprob: Any, prob: Any, arguments: DataArguments, weighing: bool = False
) -> tuple[list[OpenTable | None], Model, list[Note]]:
    """Parse the formula on the tables' names, and read the first rows of the columns that it uses.

    Returns nonprob and the census, with None for one that is in memory; the model; and the notes.
    """
    census, census_counts = prob._lazy if any_lazy(None, prob) else (None, None)
    engines = engine_for(nonprob), engine_for(census)
    if engines[0]:
        columns = engines[0].columns("nonprob")
        count_column = _count_column(columns, arguments.freq_weights, "freq_weights")
    else:
        columns, count_column = Columns(as_frame(nonprob, "nonprob"), "nonprob"), None
        if arguments.freq_weights is not None:
            count_column = columns.vector(arguments.freq_weights, "freq_weights")[1]
    check_not_swapped(formula, columns, None if engine_of(prob) else prob, arguments.weights)
    if engines[1] and arguments.weights is None:  # with weights, `read_references` refuses a census
        names = engines[1].columns("the census")
        census_counts = _count_column(names, census_counts, "counts")
        reserved = frozenset(filter(None, [census_counts]))
        references = [Reference(names.frame, Complete(np.zeros(0)), reserved)]
    else:
        references = read_references(prob, arguments.weights)
    model, notes = read_formula(formula, columns, references, arguments, count_column, weighing)

    tables: list[OpenTable | None] = [None, None]
    if engines[0]:
        if outcome := next(filter(learns, model.outcomes), None):
            raise NeedsRowsError(
                f"The outcome {outcome.label} depends on all the rows at once, which a lazy table "
                "never has in memory. Compute it in the table, as a column."
            )
        covariates = {name: columns.find(name) for name in model.variables}
        used = UsedColumns(covariates, model.all_terms, model.outcomes, count_column, True)
        tables[0] = _with_head(engines[0], used, "nonprob")
    if engines[1]:
        covariates = {name: references[0].columns.find(name) for name in model.variables}
        used = UsedColumns(covariates, model.all_terms, (), census_counts, False)
        tables[1] = table = _with_head(engines[1], used, "the census")
        # A census that is read whole gets this warning in the usual way.
        first = None if census_counts else _first_rows(engines[1], _CENSUS_ROWS)
        if first is not None and len(table.head) == HEAD_ROWS:
            notes += uncounted_cell_notes(first, Columns(columns.frame[:0], "nonprob"))
    return tables, model, notes


def _count_column(columns: Columns, given: Any, role: str) -> str | None:
    """The lazy table's column that the argument `role` names, or None if it was not given."""
    if given is not None and not isinstance(given, str):
        raise DataError(f"For a lazy table, {role} must be the name of one of its columns.")
    return None if given is None else columns.find(given, f"{role} column")


def _with_head(engine: Engine, used: UsedColumns, sample: str) -> OpenTable:
    """Read a table's first rows, and refuse before any pass what they show to be unusable."""
    head = engine.head(used.names or engine.names[:1], HEAD_ROWS)
    if len(head) == 0:
        raise DataError(f"{sample} is empty: it has no rows.")
    for name in used.variables.values():
        as_variable(name, head[name])  # it refuses dates and lists
    if used.counts and head[used.counts].dtype.kind not in "iufb":
        Columns(head, sample).weights(used.counts, "counts")  # it refuses text
    return OpenTable(engine, used, head)


def _all_rows(table: OpenTable) -> pd.DataFrame | None:
    """The whole of a table that ends within its first rows; None for any other.

    Such a table needs no stand-in, and gives exactly what it would give in memory.
    """
    rows = len(table.head)
    frame = _first_rows(table.engine, rows + 1) if rows < HEAD_ROWS else None
    return frame if frame is not None and len(frame) == rows else None


def _first_rows(engine: Engine, rows: int) -> pd.DataFrame | None:
    """A table's first rows with all its columns; None if it is too wide, or one cannot be read."""
    import pyarrow

    names = engine.names
    if rows * len(names) <= _MOST_VALUES and len(set(names)) == len(names):
        with suppress(DataError, pyarrow.ArrowException):
            return engine.with_levels(engine.head(names, rows))
    return None


def _grouped(
    tables: list[OpenTable | None],
) -> tuple[list[Grouping | None], list[StandIn | None]] | None:
    """Each lazy table's grouping and its stand-in; None if either table has too many cells."""
    groupings = [plan_grouping(table) if table else None for table in tables]
    if any(table and not grouping for table, grouping in zip(tables, groupings, strict=True)):
        return None
    stand_ins: list[StandIn | None] = [None, None]
    for sample, (table, grouping) in enumerate(zip(tables, groupings, strict=True)):
        if table and grouping:
            grouped = group(table, grouping)
            if grouped and (finer := with_late_codes(grouping, grouped)):
                grouped, grouping = group(table, finer), finer
            if grouped is None:
                return None
            groupings[sample], stand_ins[sample] = grouping, stand_in(grouped, grouping)
    return groupings, stand_ins


def _with_counts(found: StandIn, table: OpenTable) -> tuple[pd.DataFrame, Any]:
    """A stand-in's frame, and its counts as an argument for `prepare` or `Census`.

    If the user named a column of counts they go in that column, so that messages can name it.
    """
    name = table.used.counts
    if name is None or name in table.used.variables.values():
        return found.frame, found.counts
    frame = found.frame.assign(**{name: found.counts})
    if not table.used.whole_counts:  # `Census` would count the stand-in's faulty rows
        Columns(frame, "the census", found.stands_for).weights(name, "counts")
    return frame, name


def _with_exact_counts(samples: Samples, counts: Floats) -> Samples:
    """`samples` with counts that need not be whole, and the outcome standardised under them."""
    y, offset, scale = samples.y, 0.0, 1.0
    if samples.cells.family.name == "gaussian":
        # The new offset is rounded in the user's units first, so that the outcome loses no digit.
        moved = samples.in_units(np.average(y, weights=counts))
        offset = float((moved - samples.y_offset) / samples.y_scale)
        scale = float(np.sqrt(np.average((y - offset) ** 2, weights=counts)))
        samples = replace(samples, y_offset=float(moved))
    elif samples.cells.family.name == "poisson":
        scale = float(np.average(y, weights=counts))
    samples = replace(samples, y=(y - offset) / scale, y_scale=samples.y_scale * scale)
    return samples.recounted(counts, samples.design_weights)


def _with_cell_mean_notes(notes: list[Note], outcome: Factor, table: OpenTable) -> list[Note]:
    """Decide again whether to warn that a counted outcome looks like the means of cells.

    `prepare` judged the stand-in, whose rows are cells in any case, or have other counts than the
    table's. So its warning is dropped from `notes`, and the table's first rows are judged instead.
    """
    notes = [note for note in notes if note.kind != "cell means"]
    y, (counts, flags) = numbers_of(outcome, table.head), table.used.read_counts(table.head)
    if y is None or any(note.kind == "cell proportions" for note in notes):
        return notes
    rows = (flags == USABLE) & np.isfinite(y)
    return notes + cell_mean_notes(outcome.label, y[rows], counts[rows], [], pd.DataFrame(), ())


def _learn_outcome(samples: Samples, origin: Origin) -> None:
    """Evaluate the outcome on the subsample, to fill the `origin.state` that every block reuses."""
    frame, rows = samples.frames[0], (samples.nonprob_rows, samples.prob_rows[:0])
    columns = {name: as_variable(name, frame[name]).at(rows) for name in origin.outcome.variables}
    columns = {name: replace(column, doubt=None) for name, column in columns.items()}
    evaluate(origin.outcome, columns, None, origin.state)


def _learned_notes(model: Model, samples: Samples, streamed: bool) -> list[Note]:
    """A note if a call such as ``bs(x, df=5)`` learned from other rows than it would in memory."""
    calls = [factor.label for factor in model.factors if learns(factor)]
    # Unless there are too many units, the call sees each cell repeated by its count, as in memory.
    exact = not streamed and can_repeat(np.append(samples.counts.round(), samples.prob_counts))
    if exact or not calls:
        return []
    rows = "a sample of the rows" if streamed else "the table's cells"
    text = (
        f"Any centres, knots or cuts in {listing(calls)} come from {rows}, and can differ from "
        "those of a fit in memory. To fix them, give them in the call."
    )
    return [Note(text, kind="learned_from_stand_in")]
