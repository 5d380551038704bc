"""`Samples` whose rows stand for those of lazy tables."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._formulas.expressions import Factor
from .._messages import STANDS_FOR
from .._samples.samples import Samples
from .._stored import stored
from .._typing import Floats
from ..errors import DataError
from .grouped import Plan
from .source import Source


@dataclass(frozen=True, eq=False)
class Origin:
    """The lazy tables behind nonprob and prob, with None for one that is in memory."""

    sources: tuple[Source | None, Source | None]
    plans: tuple[Plan | None, Plan | None]
    outcome: Factor
    progress: bool
    # What the outcome's call learned, such as its labels.
    state: dict[str, Any] = field(default_factory=dict)


@stored()
@dataclass(frozen=True, eq=False)
class LazySamples(Samples):
    """If `streamed`, the rows are only a sample, and every figure needs a pass over the tables.

    Otherwise they are cells, which give every figure exactly.
    """

    streamed: bool = False
    _origin: Origin | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_origin": None}

    @property
    def origin(self) -> Origin:
        if self._origin is None:
            raise DataError(
                "This needs the lazy table, which a stored result does not hold. Fit it again, or "
                "store this table of subgroups too."
            )
        return self._origin

    def is_lazy(self, sample: int) -> bool:
        return bool(self.frames[sample].index.name == STANDS_FOR)

    def stands_for(self, sample: int) -> Floats:
        """How many of the table's rows each row in use is."""
        rows = self.prob_rows if sample else self.nonprob_rows
        if not self.is_lazy(sample):
            return np.ones(len(rows))
        return self.frames[sample].index.to_numpy()[rows]

    def fold_shares(self, folds: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A sampled row goes whole to one fold: split, it would validate a fit to itself."""
        if not self.streamed:
            return super().fold_shares(folds, rng)
        own = (self.counts / self.stands_for(0)).round()
        return Samples.fold_shares(replace(self, counts=own), folds, rng)
