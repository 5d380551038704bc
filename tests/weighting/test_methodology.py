"""The statement of method says what was done, in a client's words."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import integrativefpm as fpm
from integrativefpm._stored.weighting_recipe import weighted_fields

RNG = np.random.default_rng(0)


def people(rows):
    columns = {"sex": RNG.choice(["f", "m"], rows), "q_age": RNG.uniform(18, 90, rows)}
    return pd.DataFrame(columns | {"home_region": RNG.choice([*"NSE"], rows)})


POLL = people(600).assign(w=RNG.uniform(1, 3, 600), house=np.arange(600) // 3)
POLL.attrs["labels"] = {"q_age": "Age in years", "sex": "Are you a man or a woman?"}
SURVEY = fpm.SurveyDesign(people(1200).assign(d=100.0), "d")
CENSUS = fpm.Census(people(5000))
SHARES = fpm.Totals({"sex": {"f": 0.6, "m": 0.4}})
WEST = fpm.Totals({"home_region": {"N": 3e4, "S": 3e4, "E": 3e4, "W": 1e4}})
CASES = {
    "survey": (
        lambda: fpm.weigh("~ sex * home_region + I(q_age^2)", POLL, SURVEY),
        "logistic model|on sex, home region, Age in years and sex by home region|"
        "a probability survey with 1,200 respondents|population of 120,000|error of the targets",
        "combined|held to|clusters|left out|predicted",
    ),
    "shares": (
        lambda: fpm.weigh("~ sex", POLL, SHARES, bounds=(0.3, 4), clusters="house"),
        "by raking|known population|at least 0.3 and at most 4 times the average|200 clusters|"
        "does not allow for clustering|not treated as a random",
        "add up to|error of the targets",
    ),
    "census": (
        lambda: fpm.weigh(
            "~ sex + q_age",
            POLL,
            CENSUS,
            method="linear",
            base_weights="w",
            bounds=(None, 3),
            flexible=True,
        ),
        "linear|complete count|started from|to at most 3 times its starting value|pairs",
        "at least|error of the targets",
    ),
    "list": (
        lambda: fpm.weigh("~ sex + q_age", POLL, [CENSUS_BY_SEX, SURVEY]),
        "for sex, a complete count|for Age in years, a probability survey with 1,200|the targets",
        "references",
    ),
    "merged": (
        lambda: fpm.weigh("~ home_region", POLL, WEST),
        "home region were combined",
        "cover",
    ),
    "uncovered": (
        lambda: fpm.weigh(
            "~ home_region", POLL, fpm.Census(people(5000).replace("E", "W")), unmatched="drop"
        ),
        f"not cover people whose home region is W|{(POLL.home_region == 'E').sum()} records",
        "combined",
    ),
    "gaps": (
        lambda: fpm.weigh("~ sex + q_age", POLL.assign(sex=POLL.sex[20:]), SURVEY),
        "600 respondents|predicted from the other answers",
        "left out",
    ),
    "fixed": (
        lambda: fpm.Weighted.from_weights(POLL, POLL.w * (POLL.index > 0)),
        "599 respondents|further 1 record was|supplied with the data|taken as fixed",
        "not treated as a random|targets",
    ),
}
CENSUS_BY_SEX = fpm.Census(pd.DataFrame({"sex": ["f", "m"], "n": [7e4, 5e4]}), "n")


@pytest.mark.parametrize("name", CASES)
def test_it_says_what_was_done_and_names_no_argument(name):
    make, said, unsaid = CASES[name]
    text = make().methodology()
    assert [phrase for phrase in said.split("|") if phrase not in text] == []
    assert not re.search(unsaid, text)
    assert not re.search(r"nonprob|\bprob\b|[_=~\[]|flexible|\brows\b", text)
    assert "errors that are not measured" in text


def test_the_margin_of_error_allows_for_the_design_effect():
    effective = POLL.w.sum() ** 2 / (POLL.w**2).sum()
    margin = stats.t.ppf(0.95, 599) * 50 / np.sqrt(effective)
    text = fpm.Weighted.from_weights(POLL, "w").methodology("the 2021 census", alpha=0.1)
    assert f"design effect of {600 / effective:.2f}" in text and f"size of {effective:.0f}." in text
    assert f"plus or minus {margin:.1f} percentage points, at the 90% confidence" in text
    assert "based on the 2021 census" in text


def test_an_audit_replaces_the_caution_about_bias():
    panel = fpm.weigh("~ sex", POLL, SURVEY)
    assert "from the ACS (a probability survey" in panel.methodology("the ACS")
    assert "leave out any bias" in panel.methodology()
    audited = panel.audit({"q_age": 50, "w": 2.1}).methodology()
    assert "total-error intervals" in audited and "leave out any bias" not in audited


def test_the_recipe_of_an_earlier_release_is_read_from_its_phrase():
    phrase = (
        "raking calibration, within -inf and 4 times the starting weight, with curves and pairs"
    )
    recipe = weighted_fields({"_procedure": phrase})["_recipe"]
    assert recipe[:4] == ("raking", (-np.inf, 4), False, True)
