"""The designs in reference_r_outputs/survey, with what R's survey package returned for them."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from integrativefpm._references.survey_design import SurveyDesign

FOLDER = Path(__file__).parents[1] / "reference_r_outputs" / "survey"
STORED = json.loads((FOLDER / "survey.json").read_text(encoding="utf-8"))
NAMES = list(STORED["cases"])
FORMULA = "y ~ x1 + x2 + level"

# For a difference R drops a replicate from every group if any group, even a third, is empty in it.
# We drop it from that group alone, as R does for the groups' own standard errors.
DIFFERENCE_DIFFERS = {"brr_empty_group", "brr_empty_group_mse"}


class Case(NamedTuple):
    name: str
    frame: pd.DataFrame
    design: SurveyDesign
    expected: dict[str, Any]


@cache
def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / "inputs" / f"{name}.csv.gz")


def read_input(name: str) -> pd.DataFrame:
    """A stored table; "nonprob" is the non-probability sample."""
    return _read(name).copy()


def outcome(frame: pd.DataFrame) -> pd.Series:
    """The noise-free outcome, which the reference frames do not hold."""
    b = STORED["coefficients"]
    return b["intercept"] + b["x1"] * frame.x1 + b["x2"] * frame.x2 + frame.level.map(b["level"])


def load_case(name: str) -> Case:
    stored = STORED["cases"][name]
    frame = read_input(stored["input"])
    arguments = dict(stored["arguments"])
    if arguments.get("replicate_type") == "ACS":
        arguments.setdefault("mse", False)  # R's default; ours is the Census Bureau's
    if "joint_probabilities" in stored:
        arguments["joint_probabilities"] = _read(stored["joint_probabilities"]).to_numpy()
    expected = dict(stored["expected"])
    if name in DIFFERENCE_DIFFERS:
        expected["difference"] = {"est": expected["difference"]["est"], "se": None}
    return Case(name, frame, SurveyDesign(frame, **arguments), expected)


def cases() -> Iterator[Case]:
    return map(load_case, NAMES)
