"""`prepare` for lazy tables: one pass makes a frame that stands in for each of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks.missing_codes import code_notes
from .._formulas.evaluation import _MOST_COPIES, evaluate, learns
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._frames.columns import Columns, as_frame
from .._frames.lazy_kinds import engine_of
from .._messages import Note, listing
from .._progress import Progress
from .._references.census import Census
from .._references.reference import read_reference
from .._samples.arguments import DataArguments
from .._samples.prepare import _check_not_swapped, _left_out_of_dot, prepare, read_model
from .._samples.samples import Samples
from .._typing import Floats
from ..errors import DataError
from .engines import as_table
from .first_pass import draw
from .grouped import Plan, group, plan_cells, stand_in, with_codes
from .lazy_samples import LazySamples, Origin
from .source import Layout, Source, StandIn, read
from .tables import NeedsRowsError, Table

HEAD_ROWS = 50_000
_NAMES = ("nonprob", "the census")


def any_lazy(nonprob: Any, prob: Any) -> bool:
    lazy_census = isinstance(prob, Census) and prob._lazy is not None
    return lazy_census or isinstance(nonprob, LazySamples) or engine_of(nonprob) is not None


@contextmanager
def counting(sources: tuple[Source | None, ...], progress: bool) -> Iterator[None]:
    """Within this, a bar counts the passes over these tables."""
    with Progress("Passes over the table", progress) as bar:
        for source in filter(None, sources):
            source.table.bar = bar
        yield
        bar.enabled = False


@contextmanager
def prepare_lazily(
    formula: str,
    nonprob: Any,
    prob: Any,
    arguments: DataArguments,
    seed: int,
    progress: bool,
    allow: Callable[[], None],
) -> Iterator[list[Samples]]:
    """One `LazySamples` for each outcome: cells where there are few enough, or else a sample.

    `allow` is called before a sample is drawn, and raises if the estimator cannot be streamed.
    """
    sources, model, notes = _sources(formula, nonprob, prob, arguments)
    with counting(sources, progress):
        grouped = _grouped(sources)
        streamed = grouped is None
        if streamed:
            allow()
        plans, found = grouped or ([None, None], [draw(s, seed) if s else None for s in sources])
        outcomes = model.outcomes
        if plans[0]:  # the engine has computed these
            done = {outcome: Factor.column(outcome.label) for outcome, _ in plans[0].values}
            model = replace(model, outcomes=tuple(done.get(each, each) for each in outcomes))
        if found[0] and sources[0]:
            nonprob, counts = _counted(found[0], sources[0])
            arguments = replace(arguments, freq_weights=counts)
        if found[1] and sources[1]:
            prob = Census(*_counted(found[1], sources[1]))
        prepared: list[Samples] = []
        every = prepare(formula, nonprob, prob, arguments, model)
        for outcome, samples in zip(outcomes, every, strict=True):
            origin = Origin(sources, (plans[0], plans[1]), outcome, progress)
            if found[0] and outcome.label in found[0].exact:
                rows = samples.nonprob_rows
                factors = found[0].exact[outcome.label][rows] / found[0].counts[rows]
                samples = _exact(samples, samples.counts * factors)
            if streamed:
                _learn_outcome(samples, origin)
            elif outcome.code and found[0] and outcome.label in found[0].exact:
                samples = replace(samples, notes=(*samples.notes, *_input_codes(samples, outcome)))
            own: dict[str, Any] = {
                "notes": (*notes, *samples.notes, *_learned(model, samples, streamed))
            }
            prepared.append(LazySamples(**vars(samples) | own, streamed=streamed, _origin=origin))
        yield prepared


def census_cells(formula: str, nonprob: Any, prob: Any, arguments: DataArguments) -> Any:
    """For `weigh`: a lazy `Census` as an ordinary one of its cells; any other `prob` as it is."""
    if not (isinstance(prob, Census) and prob._lazy):
        return prob
    sources = _sources(formula, as_frame(nonprob, "nonprob"), prob, arguments, weighing=True)[0]
    grouped = _grouped(sources)
    if not (grouped and grouped[1][1] and sources[1]):
        raise NeedsRowsError(
            "The lazy census makes too many cells to group, and weigh cannot stream it. Cut its "
            "numeric covariates into bands, give their means as Totals, or use calibration."
        )
    return Census(*_counted(grouped[1][1], sources[1]))


def _grouped(
    sources: tuple[Source | None, Source | None],
) -> tuple[list[Plan | None], list[StandIn | None]] | None:
    """Each lazy table's plan and cells, unless either has too many."""
    plans = [plan_cells(source) if source else None for source in sources]
    if any(source and not plan for source, plan in zip(sources, plans, strict=True)):
        return None
    found: list[StandIn | None] = [None, None]
    for sample, (source, plan) in enumerate(zip(sources, plans, strict=True)):
        if source and plan:
            grouped = group(source, plan)
            if grouped and (finer := with_codes(plan, grouped)):
                grouped, plan, plans[sample] = group(source, finer), finer, finer
            if grouped is None:
                return None
            found[sample] = stand_in(grouped, plan)
    return plans, found


def _counted(found: StandIn, source: Source) -> tuple[pd.DataFrame, Any]:
    """The frame and its counts, under the user's name for them, which a message may need."""
    name = source.layout.counts
    if name is None or name in source.layout.variables.values():
        return found.frame, found.counts
    return found.frame.assign(**{name: found.counts}), name


def _sources(
    formula: str, nonprob: Any, prob: Any, arguments: DataArguments, weighing: bool = False
) -> tuple[tuple[Source | None, Source | None], Model, list[Note]]:
    """Parse the formula on the tables' names, and look at the first rows of what it uses."""
    census, census_counts = isinstance(prob, Census) and prob._lazy or (None, None)
    tables = as_table(nonprob), as_table(census)
    first = _columns(tables[0], "nonprob") if tables[0] else None
    first = first or Columns(as_frame(nonprob, "nonprob"), "nonprob")
    _check_not_swapped(formula, first, None if engine_of(prob) else prob, arguments.weights)
    counts: list[str | None] = [None, None]
    if tables[1] and arguments.weights is None:
        second = _columns(tables[1], "prob")
        counts[1] = _count_column(second, census_counts, "counts")
        design_columns = frozenset(filter(None, counts))
    else:
        reference = read_reference(prob, arguments.weights)
        second = Columns(reference.frame, "Totals" if reference.totals else "prob")
        design_columns = reference.design_columns
    if tables[0]:
        counts[0] = _count_column(first, arguments.freq_weights, "freq_weights")
    elif arguments.freq_weights is not None:
        counts[0] = first.vector(arguments.freq_weights, "freq_weights")[1]
    reserved = design_columns | set(filter(None, counts))
    model = read_model(formula, first, second, reserved, arguments, weighing)
    for outcome in filter(learns, model.outcomes if tables[0] else ()):
        raise NeedsRowsError(
            f"The outcome {outcome.label} depends on all the rows at once, which a lazy table "
            "never has in memory. Compute it in the table, as a column."
        )

    def source(sample: int, columns: Columns) -> Source | None:
        table = tables[sample]
        if table is None:
            return None
        covariates = {name: columns.find(name) for name in model.variables}
        outcomes = () if sample else model.outcomes
        layout = Layout(covariates, model.all_terms, outcomes, counts[sample], sample == 0)
        head = table.head(layout.columns or table.names[:1], HEAD_ROWS)
        if len(head) == 0:
            raise DataError(f"{_NAMES[sample]} is empty: it has no rows.")
        for name in layout.variables.values():
            read(name, head[name])  # dates and lists are refused before any pass
        if layout.counts and head[layout.counts].dtype.kind not in "iufb":
            Columns(head, _NAMES[sample]).weights(layout.counts, "counts")
        return Source(table, layout, head)

    notes = _left_out_of_dot(model, first, second, design_columns) if model.unnamed else []
    return (source(0, first), source(1, second)), model, notes


def _columns(table: Table, sample: str) -> Columns:
    return Columns(pd.DataFrame(columns=table.names), sample)


def _count_column(columns: Columns, given: Any, role: str) -> str | None:
    if given is not None and not isinstance(given, str):
        raise DataError(f"For a lazy table, {role} must be the name of one of its columns.")
    return None if given is None else columns.find(given, f"{role} column")


def _exact(samples: Samples, counts: Floats) -> Samples:
    """With counts that need not be whole, and the outcome standardised under them."""
    y, offset, scale = samples.y, 0.0, 1.0
    if samples.cells.family.name == "gaussian":
        # An offset that the user's scale can hold, so that none of the outcome's digits is lost.
        moved = samples.in_units(np.average(y, weights=counts))
        offset = float((moved - samples.y_offset) / samples.y_scale)
        scale = float(np.sqrt(np.average((y - offset) ** 2, weights=counts)))
        samples = replace(samples, y_offset=float(moved))
    elif samples.cells.family.name == "poisson":
        scale = float(np.average(y, weights=counts))
    samples = replace(samples, y=(y - offset) / scale, y_scale=samples.y_scale * scale)
    return samples.recounted(counts, samples.design_weights)


def _input_codes(samples: Samples, outcome: Factor) -> Iterator[Note]:
    """Codes for a missing answer in the columns that the engine computed `outcome` from."""
    frame = samples.frames[0].iloc[samples.nonprob_rows]
    for name in frame.columns.intersection(outcome.variables):
        values, sizes = read(name, frame[name]).values[0], frame.index.to_numpy()
        yield from code_notes(name, {"nonprob": values}, outcome.label, {"nonprob": sizes})


def _learn_outcome(samples: Samples, origin: Origin) -> None:
    frame, rows = samples.frames[0], (samples.nonprob_rows, samples.prob_rows[:0])
    columns = {name: read(name, frame[name]).at(rows) for name in origin.outcome.variables}
    columns = {name: replace(column, doubt=None) for name, column in columns.items()}
    evaluate(origin.outcome, columns, None, origin.state)


def _learned(model: Model, samples: Samples, streamed: bool) -> list[Note]:
    copies = samples.counts, samples.prob_counts
    calls = [factor.label for factor in model.factors if learns(factor)]
    if not calls or (not streamed and sum(map(np.sum, copies)) <= _MOST_COPIES):
        return []
    rows = "a sample of the rows" if streamed else "the table's cells"
    text = (
        f"Any centres, knots or cuts in {listing(calls)} come from {rows}, and can differ from "
        "those of a fit in memory. To fix them, give them in the call."
    )
    return [Note(text)]
