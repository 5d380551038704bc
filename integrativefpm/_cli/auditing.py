"""What the audit's flags of `integrativefpm weigh` do."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .._files.read import options_of, read_file
from .._references.census import Census
from .._references.survey_design import SurveyDesign
from .._weighting.audit import Audit
from .._weighting.weighted import Weighted
from ..errors import DataError
from .inputs import flag

# Each option, and the one without which it means nothing.
_NEEDS = {
    "audit_survey": "audit_weights",
    "audit_weights": "audit_survey",
    "audit_strata": "audit_survey",
    "audit_clusters": "audit_survey",
    "audit_counts": "audit_census",
}


def audit_inputs(options: Namespace) -> list[Path]:
    """The files that the audit reads. It refuses flags that do not go together, before any work."""
    for name, needed in _NEEDS.items():
        if getattr(options, name) is not None and getattr(options, needed) is None:
            raise DataError(f"{flag(name)} needs {flag(needed)}.")
    paths = [path for path in (options.audit, options.audit_survey, options.audit_census) if path]
    if options.audit_questions and not paths:
        raise DataError("--audit-questions needs --audit, --audit-survey or --audit-census.")
    return paths


def run_audit(options: Namespace, panel: Weighted) -> Audit | None:
    """The audit that the flags ask for, or None if they ask for none."""
    if not audit_inputs(options):
        return None
    known: list[Any] = []
    if options.audit:
        known.append(_read(options.audit, options))
    if options.audit_census:
        known.append(Census(_read(options.audit_census, options), options.audit_counts))
    if options.audit_survey:
        design = {"strata": options.audit_strata, "clusters": options.audit_clusters}
        survey = _read(options.audit_survey, options)
        known.append(SurveyDesign(survey, options.audit_weights, **design))
    return panel.audit(known, questions=options.audit_questions)


def _read(path: Path, options: Namespace) -> pd.DataFrame:
    """A file with its format detected. With --no-labels it keeps its codes, as --nonprob does."""
    keeps_codes = options.no_labels and "labels" in options_of(str(path))
    return read_file(str(path), {"labels": False} if keeps_codes else {})
