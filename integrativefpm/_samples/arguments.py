"""The arguments that describe the data, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._messages import check_choice, check_flag
from .._solvers.losses import FAMILIES
from ..errors import DataError


@dataclass(frozen=True, eq=False, kw_only=True)
class DataArguments:
    """The arguments that say how to read the tables. `integrative_fpm` documents each one."""

    weights: Any = None
    family: str = "auto"
    keep: str | Sequence[str] | None = None
    sampling_formula: str | None = None
    freq_weights: Any = None
    population_size: float | None = None
    hajek: bool = True
    missing: str = "drop"
    unmatched: str = "raise"
    # Labels or codes of covariates that the user declares to be missing answers.
    non_answers: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        check_choice("family", self.family, ["auto", *FAMILIES])
        check_choice("missing", self.missing, ["drop", "keep", "raise"])
        check_choice("unmatched", self.unmatched, ["raise", "merge", "drop"])
        size = self.population_size
        if size is not None and not (isinstance(size, Real) and 1 < size < np.inf):
            raise DataError(f"population_size must be a finite number above 1, not {size!r}.")
        check_flag("hajek", self.hajek)
        if not self.hajek and size is None:
            raise DataError("hajek=False divides by a known N, so it needs population_size.")

    @property
    def kept(self) -> list[str]:
        """`keep` as a list of terms or design columns."""
        terms = [] if self.keep is None else self.keep
        terms = list(terms) if pd.api.types.is_list_like(terms) else [terms]  # type: ignore[list-item]
        if not all(isinstance(term, str) for term in terms):
            raise DataError(f"keep must be a term or a list of terms, as text, not {self.keep!r}.")
        return terms

    def kept_columns(self, nonprob: Columns) -> set[str]:
        """The entries of `keep` that name one design column, such as ``region[T.north]``."""
        return {text for text in self.kept if "]" in text and not nonprob.candidates(text)}
