"""Population means from a non-probability sample and a probability survey.

>>> import integrativefpm as fpm
>>> data = fpm.datasets.rand_health()
>>> fit = fpm.integrative_fpm("visits ~ .", data.nonprob, data.prob, weights="weight")
>>> print(fit.summary())  # doctest: +SKIP
"""

from typing import TYPE_CHECKING, Any

from . import datasets
from ._areas.area_outcomes import SmallAreasByOutcome
from ._areas.mrp import mrp
from ._areas.small_areas import SmallAreas
from ._estimators.calibration import calibration
from ._estimators.compare import compare
from ._estimators.doubly_robust import doubly_robust
from ._estimators.integrative_fpm import integrative_fpm
from ._estimators.ipw import ipw
from ._estimators.mass_imputation import mass_imputation
from ._estimators.r_signature import IntegrativeFPM, RResult
from ._inference.bootstrap import Bootstrap
from ._inference.intervals import Estimate
from ._questionnaire.book import Book
from ._questionnaire.question import Question
from ._references.census import Census
from ._references.survey_design import SurveyDesign
from ._references.totals import Totals
from ._results.collections import Comparison, Results
from ._results.combined import Combined
from ._results.result import Result
from ._results.sensitivity import Sensitivity
from ._solvers.selection.penalties import Penalty
from ._stored.format_1 import restore_former_names as _restore_former_names
from ._version import __version__
from ._weighting.audit import Audit
from ._weighting.regression import Regression
from ._weighting.weigh import weigh
from ._weighting.weighted import Weighted
from .errors import ConvergenceError, DataError, IntegrativeFPMError, IntegrativeFPMWarning

_restore_former_names()

if TYPE_CHECKING:
    from ._files import read_table
else:

    def __getattr__(name: str) -> Any:
        # The file readers load on first use, which keeps the import close to pandas' own.
        if name != "read_table":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ._files import read_table

        return read_table


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "Audit",
    "Book",
    "Bootstrap",
    "Census",
    "Combined",
    "Comparison",
    "ConvergenceError",
    "DataError",
    "Estimate",
    "IntegrativeFPM",
    "IntegrativeFPMError",
    "IntegrativeFPMWarning",
    "Penalty",
    "Question",
    "RResult",
    "Regression",
    "Result",
    "Results",
    "Sensitivity",
    "SmallAreas",
    "SmallAreasByOutcome",
    "SurveyDesign",
    "Totals",
    "Weighted",
    "__version__",
    "calibration",
    "compare",
    "datasets",
    "doubly_robust",
    "integrative_fpm",
    "ipw",
    "mass_imputation",
    "mrp",
    "read_table",
    "weigh",
]
