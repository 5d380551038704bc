"""The areas' estimates agree with lme4's, given the same formula."""

from pathlib import Path

import pandas as pd
import pytest

import integrativefpm as fpm

FOLDER = Path(__file__).resolve().parents[2] / "reference_r_outputs" / "lme4"
STORED = pd.read_csv(FOLDER / "lme4.csv", index_col="area")


@pytest.mark.parametrize("formula", STORED.formula.unique())
def test_estimates_are_within_a_quarter_of_a_standard_error(formula):
    stored = STORED[STORED.formula == formula]
    panel, census = pd.read_csv(FOLDER / "panel.csv.gz"), pd.read_csv(FOLDER / "census.csv")
    family = stored.family.iloc[0]
    fit = fpm.mrp(formula, panel, fpm.Census(census, "people"), area="area", family=family)
    table = fit.to_frame()
    assert not stored.singular.any()
    assert table.index.tolist() == stored.index.tolist()
    assert ((table.est - stored.est).abs() < table.se / 4).all()
    # lme4 gives the mode of the standard deviation, and we give its mean, which lies a little
    # above.
    assert 1 < fit.pooled_sd["area"] / stored.area_sd.iloc[0] < 1.1
