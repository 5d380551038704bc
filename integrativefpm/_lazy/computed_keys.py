"""Subgroups by an expression in a continuous column of a lazy table, such as ``income > 30000``.

Usually a table is summed within each value of the columns that an expression reads, and the
expression is applied to those values afterwards. A continuous column has too many. So the
expression is computed on each block instead, as one more column, which is named by its text.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks.missing_codes import code_notes
from .._formulas.expressions import Factor
from .._formulas.logic import settled
from .._frames.columns import Columns
from .._frames.harmonise import as_variable
from .._messages import issue
from .distinct_rows import distinct
from .lazy_samples import LazySamples
from .source import computed
from .tables import Engine

# Columns count as continuous if they have more distinct values than this in ten times as many rows.
MOST_VALUES = 2_000


class _WithKeys(Engine):
    """Another engine's table, with a column for each of the `factors`."""

    def __init__(self, engine: Engine, factors: Mapping[str, Factor]) -> None:
        super().__init__(engine)
        self.factors, self.names = factors, [*engine.names, *factors]

    def _stored(self, columns: Sequence[str]) -> list[str]:
        """The columns to read: those of `columns` that the table has, and the factors' inputs."""
        find = self.native.columns("the lazy table").find
        inputs = [find(name) for factor in self.factors.values() for name in factor.variables]
        return [name for name in dict.fromkeys([*columns, *inputs]) if name not in self.factors]

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        return _with_keys(self.factors, self.native.head(self._stored(columns), rows))

    def _fold(self, columns: list[str], function: Any, add: Any, rows: int) -> Any:
        """The other engine's pass, with the factors' columns added to each block."""
        each = partial(_apply, function, self.factors)
        return self.native._fold(self._stored(columns), each, add, rows)

    def with_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.native.with_levels(frame)


def _apply(function: Any, factors: Mapping[str, Factor], frame: pd.DataFrame) -> Any:
    """Call a pass's `function` on a block, after adding the `factors` to it as columns."""
    return function(_with_keys(factors, frame))


def _key(factor: Factor, frame: pd.DataFrame) -> Any:
    """The factor's value in each row, or None if it cannot be computed a block at a time."""
    find = Columns(frame, "prob").find  # nonprob has these columns, since the factor was read there
    inputs = {name: as_variable(name, frame[find(name)]) for name in factor.variables}
    found = computed(factor, settled(factor, inputs), undefined=np.nan)
    if found is None or found.parts:
        return None
    if found.levels is not None:  # as plain labels, since each block has only its own levels
        return np.array([*found.levels, None], dtype=object)[found.values[0]]
    boolean = found.boolean or np.isnan(found.values[0]).all()
    return pd.array(found.values[0], dtype="boolean") if boolean else found.values[0]


def _with_keys(factors: Mapping[str, Factor], frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with one more column for each of the `factors`, named by its text."""
    return frame.assign(**{text: _key(factor, frame) for text, factor in factors.items()})


def _warn_of_codes(factor: Factor, samples: LazySamples, head: pd.DataFrame) -> None:
    """Warn if the factor calculates with a code such as 999999 in nonprob, as it would in memory.

    Later steps see only the computed column. A lazy nonprob is judged by its first rows, `head`.
    """
    rows, where = head, f"the first {len(head):,} of nonprob"
    if samples.origin.tables[0] is None:
        rows, where = samples.frames[0].iloc[np.unique(samples.nonprob_rows)], "nonprob"
    for name in factor.variables:
        issue(code_notes(name, {where: as_variable(name, rows[name]).values[0]}, factor.code or ""))


def with_computed_keys(samples: LazySamples, factors: Mapping[str, Factor]) -> LazySamples:
    """The samples, with a column for each of the `factors` that reads continuous columns."""
    tables = samples.origin.tables if samples._origin else []
    table, chosen = next(filter(None, tables), None), {}
    for text, factor in factors.items():
        if table and factor.code:
            names = list(map(table.engine.columns("prob").find, factor.variables))
            head = table.engine.head(names, 10 * MOST_VALUES)
            if _key(factor, head) is not None and len(distinct(head)[1]) > MOST_VALUES:
                chosen[text] = factor
                _warn_of_codes(factor, samples, head)
    if not chosen:
        return samples
    first, second = (
        frame if own or (sample and samples.margins_only) else _with_keys(chosen, frame)
        for sample, (frame, own) in enumerate(zip(samples.frames, tables, strict=True))
    )
    tables = [replace(own, engine=_WithKeys(own.engine, chosen)) if own else None for own in tables]
    return replace(samples, frames=(first, second), _origin=replace(samples.origin, tables=tables))
