"""Population means from a non-probability sample and a probability survey.

>>> import integrativefpm as fpm
>>> data = fpm.datasets.rand_health()
>>> fit = fpm.integrative_fpm("visits ~ .", data.nonprob, data.prob, weights="weight")
>>> round(fit.est, 1)
2.8
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import datasets
from ._estimators.calibration import calibration
from ._estimators.compare import compare
from ._estimators.doubly_robust import doubly_robust
from ._estimators.integrative_fpm import integrative_fpm
from ._estimators.ipw import ipw
from ._estimators.mass_imputation import mass_imputation
from ._estimators.r_signature import IntegrativeFPM, RResult
from ._inference.bootstrap import Bootstrap
from ._inference.intervals import Estimate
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
from .errors import ConvergenceError, DataError, IntegrativeFPMError, IntegrativeFPMWarning

_restore_former_names()

# These names load on first use, which keeps the import quick for those who do not need them.
_MODULES = {
    "SmallAreasByOutcome": "._areas.area_outcomes",
    "mrp": "._areas.mrp",
    "SmallAreas": "._areas.small_areas",
    "Book": "._questionnaire.book",
    "Question": "._questionnaire.question",
    "Audit": "._weighting.audit",
    "Regression": "._weighting.regression",
    "weigh": "._weighting.weigh",
    "Weighted": "._weighting.weighted",
    "read_table": "._files.read",
}

if TYPE_CHECKING:
    from ._areas.area_outcomes import SmallAreasByOutcome
    from ._areas.mrp import mrp
    from ._areas.small_areas import SmallAreas
    from ._files.read import read_table
    from ._questionnaire.book import Book
    from ._questionnaire.question import Question
    from ._weighting.audit import Audit
    from ._weighting.regression import Regression
    from ._weighting.weigh import weigh
    from ._weighting.weighted import Weighted
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(_MODULES[name], __name__), name)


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
