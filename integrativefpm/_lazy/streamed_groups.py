"""Further passes over lazy tables, for subgroups by columns that the fit did not read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._inference.means import Estimates
from .._samples.aggregated import split_proportions
from .._typing import Ints
from .distinct_rows import locate
from .grouped import group, stand_in
from .lazy_samples import LazySamples
from .passes import Summed, Sums, over_rows, pooled, too_many_groups
from .refit import mean_sums, scaled
from .streamed_means import Members, StreamedMeans
from .tables import table_changed


def table_columns(samples: LazySamples, sample: int) -> Columns:
    """All the columns of nonprob (0) or prob (1), and not only those that a stand-in has."""
    name = ("nonprob", "prob")[sample]
    table = samples.origin.tables[sample] if samples._origin else None
    return table.engine.columns(name) if table else Columns(samples.frames[sample], name)


def _spellings(samples: LazySamples, sample: int, names: Sequence[str]) -> list[str]:
    """The table's own spellings of these columns, once each."""
    return list(dict.fromkeys(map(table_columns(samples, sample).find, names)))


def regrouped(samples: LazySamples, names: Sequence[str]) -> LazySamples:
    """Grouped samples with the same cells, whose rows also tell the columns `names` apart.

    That takes one more group-by of each lazy table, unless they are all covariates of the fit.
    """
    covariates = set(samples.coding.variables if samples.coding else [])
    for sample in (0, 1):
        known = covariates.intersection(samples.frames[sample].columns)
        lacks_columns = samples.is_lazy(sample) and not known.issuperset(names)
        if lacks_columns and samples.origin.tables[sample]:  # a table read whole has them all
            samples = _regroup(samples, sample, names)
    return samples


def _regroup(samples: LazySamples, sample: int, names: Sequence[str]) -> LazySamples:
    """Group one lazy table again, by the fit's keys and by the columns `names`.

    The new stand-in replaces the old one in `samples`. Each of its rows goes to the cell of the old
    row that has the same keys, so the fit stays as it is.
    """
    table, grouping = samples.origin.tables[sample], samples.origin.groupings[sample]
    assert table is not None and grouping is not None
    by = _spellings(samples, sample, names)
    # The first rows of the new keys show whether the engine's own group-by is safe for them.
    head = table.engine.head(list(dict.fromkeys([*grouping.keys, *by])), 1)
    grouped = group(replace(table, head=head), grouping, by)
    if grouped is None:
        raise too_many_groups(names)
    old, new = samples.frames[sample], stand_in(grouped, grouping)
    summarised = [outcome.label for outcome, _ in grouping.values]
    keys = old.columns.intersection(grouped.keys.columns).difference(summarised, sort=False)
    was = locate(old[keys], new.frame)
    if was.min() < 0 or grouped.rows.sum() != samples.count_rows(sample, np.arange(len(old))):
        raise table_changed()

    # Keep the rows in use, and sort them by cell. The order matters if there is one row to a cell,
    # because `row_cells` then takes the rows to be the cells.
    used = samples.prob_rows if sample else samples.nonprob_rows
    cell = samples.prob_cell if sample else samples.nonprob_cell
    kept = np.flatnonzero(np.isin(was, used))
    kept = kept[np.argsort(cell[np.searchsorted(used, was[kept])], kind="stable")]
    before, rows = np.searchsorted(used, was[kept]), np.arange(len(kept))
    frame, sizes = new.frame.iloc[kept], new.stands_for[kept]
    counts = new.exact.get(samples.name, new.counts)[kept]
    if sample:
        return replace(
            samples,
            frames=(samples.frames[0], frame),
            stands_for=(samples.stands_for[0], sizes),
            design=replace(samples.design, weights=counts),
            design_weights=counts * samples.weight_scale,
            prob_counts=counts,
            prob_cell=cell[before],
            prob_rows=rows,
        )
    y = samples.y[before]
    binomial = samples.cells.family.name == "binomial"
    if binomial:  # an old row that holds a proportion is in use twice: as its zeros, and its ones
        ones = np.bincount(used, samples.counts * samples.y)
        units = np.bincount(used, samples.counts)
        y = ones[was[kept]] / units[was[kept]]
    if samples.name in new.exact:
        y = (frame[samples.name].to_numpy() - samples.y_offset) / samples.y_scale
    samples = replace(
        samples,
        frames=(frame, samples.frames[1]),
        stands_for=(sizes, samples.stands_for[1]),
        y=y,
        counts=counts,
        nonprob_cell=cell[before],
        nonprob_rows=rows,
    )
    if binomial and (y % 1).any():  # the rows are cells' proportions
        split, y = split_proportions(samples, y)
        samples = replace(LazySamples(**vars(split)), y=y)
    return samples


class StreamedGroups:
    """The sums of a streamed fit within each value of some columns, from one pass over each table.

    Its `samples` has a row for each of those values. It serves only to form the subgroups, and to
    match them across the two tables.
    """

    def __init__(self, means: StreamedMeans, names: Sequence[str]) -> None:
        """Make the passes, which sum the fit's terms by the values of the columns `names`."""
        samples, (root, _) = means.samples, means.solved
        by = (
            _spellings(samples, 0, names),
            [] if samples.margins_only else _spellings(samples, 1, names),
        )
        work = partial(mean_sums, root.equations)
        nonprob, prob = (over_rows(samples, sample, work, by[sample]) for sample in (0, 1))
        sizes = nonprob.groups["rows"], prob.groups["rows"]
        if (sizes[0].sum(), sizes[1].sum()) != root.rows:
            raise table_changed()
        self.means = means
        self.found = nonprob, scaled(prob, samples.cells.population / prob.groups["count"].sum())
        self.samples = replace(
            samples,
            frames=(nonprob.keys, prob.keys),
            stands_for=sizes,
            y=nonprob.groups["outcome"] / nonprob.groups["count"],
            counts=nonprob.groups["count"],
            design_weights=self.found[1].groups["count"],
            prob_counts=prob.groups["count"] if samples.is_lazy(1) else sizes[1],
            nonprob_rows=np.arange(len(nonprob.keys)),
            prob_rows=np.arange(len(prob.keys)),
        )

    def measure(self, codes: tuple[Ints, Ints], which: Ints) -> tuple[Estimates, Sums, Sums]:
        """One more pass: the means of the subgroups `which`, and their sums in each sample.

        `codes` has the subgroup of each row of `samples`, or -1.
        """

        def select(found: Summed, own: Ints) -> tuple[Sums, Members]:
            """One sample's sums pooled into the subgroups `which`, given its rows' subgroups."""
            if len(own) == 0:  # margins, which serve every subgroup alike
                sums = {name: each.repeat(len(which), 0) for name, each in found.groups.items()}
                return sums, Members(found.keys, np.full(1, -1))
            place = pd.Index(which).get_indexer(own)
            return pooled(found.groups, place, len(which)), Members(found.keys, place)

        (nonprob, in_nonprob), (prob, in_prob) = map(select, self.found, codes)
        estimates, more = self.means.measure((nonprob, prob), (in_nonprob, in_prob))
        return estimates, nonprob | more, prob
