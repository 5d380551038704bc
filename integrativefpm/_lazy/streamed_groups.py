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
from .grouped import group, stand_in
from .lazy_samples import LazySamples
from .passes import Summed, Sums, over_rows, pooled, too_many_groups
from .refit import group_sums, scaled
from .source import locate, standing_for
from .streamed_means import StreamedMeans
from .tables import changed


def _spellings(samples: LazySamples, sample: int, names: Sequence[str]) -> list[str]:
    frame = samples.frames[sample]
    if samples.is_lazy(sample) and (source := samples.origin.sources[sample]):
        frame = pd.DataFrame(columns=source.table.names)
    return list(dict.fromkeys(map(Columns(frame, ("nonprob", "prob")[sample]).find, names)))


def _has(samples: LazySamples, sample: int, names: Sequence[str]) -> bool:
    """Whether the cells already tell these columns apart: they are covariates as they stand."""
    covariates = samples.coding.variables if samples.coding else []
    return set(names) <= set(covariates) & set(samples.frames[sample])


def regrouped(samples: LazySamples, names: Sequence[str]) -> LazySamples:
    """The same cells, with rows that also tell the named columns apart."""
    for sample in (0, 1):
        old = samples.frames[sample]
        if not samples.is_lazy(sample) or _has(samples, sample, names):
            continue
        source, plan = samples.origin.sources[sample], samples.origin.plans[sample]
        assert source is not None and plan is not None
        grouped = group(source, plan, _spellings(samples, sample, names))
        if grouped is None:
            raise too_many_groups(names)
        new = stand_in(grouped, plan)
        summarised = [outcome.label for outcome, _ in plan.values]
        keys = old.columns.intersection(grouped.keys.columns).difference(summarised, sort=False)
        was = locate(old[keys], new.frame)
        if was.min() < 0 or grouped.rows.sum() != old.index.to_numpy().sum():
            raise changed()
        used = samples.prob_rows if sample else samples.nonprob_rows
        rows = np.flatnonzero(np.isin(was, used))
        counts = new.exact.get(samples.name, new.counts)[rows]
        if len(rows) == len(samples.cells.design_weights if sample else samples.cells.counts):
            # As many rows as cells are taken to be the cells, in order.
            rows, counts = np.append(rows, rows[-1]), np.append(counts, 1e-100)
            new = new._replace(
                frame=pd.concat([new.frame, standing_for(new.frame.iloc[rows[-1:]], np.zeros(1))])
            )
            was, rows[-1] = np.append(was, was[rows[-1]]), len(was)
        before = np.searchsorted(used, was[rows])
        if sample:
            weights = np.append(new.counts, counts[-1])[: len(was)]
            samples = replace(
                samples,
                frames=(samples.frames[0], new.frame),
                design=replace(samples.design, weights=weights),
                design_weights=counts * samples.weight_scale,
                prob_counts=counts,
                prob_cell=samples.prob_cell[before],
                prob_rows=rows,
            )
            continue
        y = samples.y[before]
        if samples.name in new.exact:
            y = (new.frame[samples.name].to_numpy()[rows] - samples.y_offset) / samples.y_scale
        frames, cell = (new.frame, samples.frames[1]), samples.nonprob_cell[before]
        samples = replace(
            samples, frames=frames, y=y, counts=counts, nonprob_cell=cell, nonprob_rows=rows
        )
        if samples.cells.family.name == "binomial" and (y % 1).any():  # the cells' proportions
            split, y = split_proportions(samples, y)
            samples = replace(LazySamples(**vars(split)), y=y)
    return samples


class StreamedGroups:
    """One pass over each streamed table, which sums within each value of the named columns.

    `samples` has a row for each of those values, and serves only to match them across the tables.
    """

    def __init__(self, means: StreamedMeans, names: Sequence[str]) -> None:
        samples, (root, _) = means.samples, means.solved
        self.means = means
        own = _spellings(samples, 0, names)
        self.by = own, [] if samples.margins_only else _spellings(samples, 1, names)
        work = partial(group_sums, root.equations, 0.0)
        nonprob, prob = (over_rows(samples, i, work, self.by[i]) for i in (0, 1))
        if (nonprob.groups["rows"].sum(), prob.groups["rows"].sum()) != root.rows:
            raise changed()
        self.found = nonprob, scaled(prob, samples.cells.population / prob.groups["count"].sum())
        frames = [standing_for(each.keys, each.groups["rows"]) for each in self.found]
        self.samples = replace(
            samples,
            frames=(frames[0], frames[1]),
            nonprob_rows=np.arange(len(frames[0])),
            prob_rows=np.arange(len(frames[1])),
        )

    def measure(self, codes: tuple[Ints, Ints], which: Ints) -> tuple[Estimates, Sums, Sums]:
        """One more pass: the means of the subgroups `which`, and their sums in both samples.

        `codes` has the subgroup of each row of `samples`, or -1.
        """

        def select(found: Summed, own: Ints) -> tuple[Sums, tuple[pd.DataFrame, Ints]]:
            if len(own) == 0:  # margins, which are one row for every subgroup
                return {k: v.repeat(len(which), 0) for k, v in found.groups.items()}, (
                    found.keys,
                    own,
                )
            place = pd.Index(which).get_indexer(own)
            return pooled(found.groups, place, len(which)), (found.keys, place)

        nonprob, prob = map(select, self.found, codes)
        estimates, more = self.means.measure((nonprob[0], prob[0]), self.by, (nonprob[1], prob[1]))
        return estimates, nonprob[0] | more, prob[0]
