"""Everything that a `Result` is computed from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._inference.means import Estimator
from .._messages import Note
from .._samples.prepare import Study
from .._solvers.penalties import Penalty
from .._solvers.selection import Path
from .._typing import Ints


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of step 1: each model's columns, with the intercept, or None for no model."""

    sampling: Ints | None
    outcome: Ints | None
    penalty: Penalty | None = None
    paths: Mapping[str, Path] = field(default_factory=dict)
    r_lambdas: tuple[float, float] | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Record:
    study: Study
    choice: Choice
    estimator: Estimator
    procedure: str
    variance: str
    # Only an imputation has these: the columns beyond which it cannot tell subgroups apart.
    imputed_from: Ints | None
    replicates: int = 0
    failed_replicates: int = 0
