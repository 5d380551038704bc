"""The keyword arguments that the estimators share, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from .._inference.bootstrap import Bootstrap
from .._messages import check_choice, check_count, suggest
from .._samples.arguments import DataArguments
from .._solvers.selection.penalties import Penalty
from ..errors import DataError

_ELSEWHERE = {
    **dict.fromkeys(["link", "propensity"], "it has no sampling score to choose, unlike ipw"),
    **dict.fromkeys(["lambda_a", "lambda_b"], "R's penalties are for integrative_fpm alone"),
    "flexible": "only integrative_fpm and weigh adjust for curves and pairs",
    "trim": "only ipw trims its weights",
    "k": "only mass_imputation matches neighbours",
    "method": "only mass_imputation and calibration have several",
}


class Shared(TypedDict, total=False):
    """The keywords that the other estimators share with `integrative_fpm`."""

    family: str
    keep: Any
    sampling_formula: str | None
    freq_weights: Any
    population_size: float | None
    hajek: bool
    variance: str | Bootstrap
    missing: str
    unmatched: str
    check: bool
    seed: int
    progress: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(DataArguments):
    """As `integrative_fpm` documents them."""

    penalty: str | Penalty | None = None
    variance: str | Bootstrap = "analytic"
    check: bool = True
    flexible: bool = False
    seed: int = 0
    progress: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("seed", self.seed, 0)
        if not isinstance(self.variance, Bootstrap):
            check_choice(
                "variance, unless it is a Bootstrap(...),", self.variance, ["analytic", "paper"]
            )
        for name in ("check", "flexible", "progress"):
            if not isinstance(getattr(self, name), bool):
                raise DataError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.flexible and self.variance == "paper":
            raise DataError("The paper has no variance for flexible=True. Leave out variance.")
        if self.selection is None and self.kept:
            raise DataError("keep has no effect with penalty=None, which keeps every term.")
        if self.selection is None and self.reselect:
            raise DataError("Bootstrap(reselect=True) needs a penalty: nothing is being selected.")

    @classmethod
    def of(cls, function: str, arguments: Mapping[str, Any]) -> "Options":
        """From an estimator's ``locals()``: its named arguments, and those in ``**shared``."""
        known, shared = [field.name for field in fields(cls)], arguments.get("shared", {})
        for name in shared.keys() - Shared.__annotations__.keys():
            if name in _ELSEWHERE:
                raise DataError(f"{function} takes no {name}: {_ELSEWHERE[name]}. Leave it out.")
            raise TypeError(f"{function}() has no argument {name!r}. {suggest(name, known)}")
        return cls(**{name: arguments[name] for name in known if name in arguments}, **shared)

    @property
    def selection(self) -> Penalty | None:
        penalty = self.penalty
        return penalty if penalty is None or isinstance(penalty, Penalty) else Penalty(penalty)

    @property
    def reselect(self) -> bool:
        return isinstance(self.variance, Bootstrap) and self.variance.reselect

    def refuse_sampling_formula(self, function: str) -> None:
        if self.sampling_formula is not None:
            raise DataError(f"{function} has no sampling score, so it takes no sampling_formula.")

    def refuse_published_variance(self, procedure: str) -> None:
        if self.variance == "paper":
            raise DataError(
                f"There is no published variance for this estimator ({procedure}). Leave "
                "variance at its default."
            )
