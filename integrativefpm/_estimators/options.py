"""The keyword arguments that the estimators share, checked."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, TypedDict

from .._inference.bootstrap import Bootstrap
from .._messages import check_choice, check_count, check_flag, suggest
from .._samples.arguments import DataArguments
from .._solvers.selection.penalties import Penalty
from .._typing import ColumnOrValues, FamilyName, MissingPolicy, UnmatchedPolicy
from ..errors import DataError

PenaltyChoice: TypeAlias = Literal["scad", "mcp", "lasso"] | Penalty | None
VarianceChoice: TypeAlias = Literal["analytic", "paper"] | Bootstrap

# Arguments that only some estimators take, and what to say when another is given one.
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

    family: FamilyName
    keep: str | Sequence[str] | None
    sampling_formula: str | None
    freq_weights: ColumnOrValues | None
    population_size: float | None
    hajek: bool
    variance: VarianceChoice
    missing: MissingPolicy
    unmatched: UnmatchedPolicy
    check: bool
    seed: int
    progress: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(DataArguments):
    """An estimator's keyword arguments, which are checked on creation.

    `argument_docs` explains each of them.
    """

    penalty: PenaltyChoice = None
    variance: VarianceChoice = "analytic"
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
            check_flag(name, getattr(self, name))
        if self.flexible and self.variance == "paper":
            raise DataError("The paper has no variance for flexible=True. Leave out variance.")
        if self.selection is None and self.kept:
            raise DataError("keep has no effect with penalty=None, which keeps every term.")
        if self.selection is None and self.reselect:
            raise DataError("Bootstrap(reselect=True) needs a penalty: nothing is being selected.")

    @classmethod
    def given_to(cls, function: str, shared: Shared, **named: Any) -> "Options":
        """The options from a function's ``**shared`` keywords and its `named` arguments.

        A keyword that `Shared` does not list is refused, in a message that names the `function`.
        """
        for name in shared.keys() - Shared.__annotations__.keys():
            if name in _ELSEWHERE:
                raise DataError(f"{function} takes no {name}: {_ELSEWHERE[name]}. Leave it out.")
            known = [field.name for field in fields(cls)]
            raise TypeError(f"{function}() has no argument {name!r}. {suggest(name, known)}")
        return cls(**named, **shared)

    @property
    def selection(self) -> Penalty | None:
        """The penalty as a `Penalty`, or None if no variables are to be selected."""
        penalty = self.penalty
        return penalty if penalty is None or isinstance(penalty, Penalty) else Penalty(penalty)

    @property
    def reselect(self) -> bool:
        """Whether each replicate of a bootstrap selects its own variables."""
        return isinstance(self.variance, Bootstrap) and self.variance.reselect

    def refuse_sampling_formula(self, function: str) -> None:
        """Raise an error if `sampling_formula` was given to a function that has no use for it."""
        if self.sampling_formula is not None:
            raise DataError(f"{function} has no sampling score, so it takes no sampling_formula.")

    def refuse_published_variance(self, procedure: str) -> None:
        """Raise an error if ``variance="paper"`` was asked of a procedure that has none."""
        if self.variance == "paper":
            raise DataError(
                f"There is no published variance for this estimator ({procedure}). Leave "
                "variance at its default."
            )
