"""References that are not what they seem, and honest ones that look like them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import integrativefpm as fpm
from integrativefpm._frames.columns import Columns
from integrativefpm._references.reference import read_reference

RNG = np.random.default_rng(0)
SURVEY = pd.DataFrame({"x": RNG.normal(size=120), "w": RNG.uniform(40, 90, 120)})
SURVEY = SURVEY.assign(h=np.arange(120) % 4, psu=np.arange(120) % 12)


def variance(design):
    return design._design.covariance(SURVEY[["x"]].to_numpy()).item()


def family(stem):
    factors = RNG.choice([0.3, 1, 1.7], (120, 80), p=[0.25, 0.5, 0.25])
    return pd.DataFrame(SURVEY[["w"]].to_numpy() * factors, columns=range(1, 81)).add_prefix(stem)


HOUSEHOLD = family("WGTP")
BOTH = pd.concat([SURVEY, HOUSEHOLD, family("PWGTP")], axis=1)
# The Census Bureau's formula.
ACS = 4 / 80 * ((SURVEY.x @ HOUSEHOLD - SURVEY.x @ SURVEY.w) ** 2).sum()


def acs(frame, replicates, **options):
    return fpm.SurveyDesign(frame, "w", replicates=replicates, replicate_type="ACS", **options)


@pytest.mark.parametrize("pattern", [r"WGTP\d+", "WGTP", r"WGTP[0-9]+$"])
def test_a_pattern_takes_one_family_and_no_replicate_zero(pattern):
    for frame in (BOTH, BOTH.assign(WGTP0=SURVEY.w.round(2)), BOTH.assign(WGTP=SURVEY.w)):
        assert variance(acs(frame, pattern)) == pytest.approx(ACS)


def test_two_families():
    with pytest.raises(fpm.DataError, match=r"2 families.*replicates=r'\^WGTP\\d\+\$'"):
        acs(BOTH, "GTP")
    assert variance(acs(BOTH, r"^WGTP\d+$")) == pytest.approx(ACS)
    for replicates in (r"P?WGTP\d+", list(BOTH.filter(like="WGTP"))):
        with pytest.warns(fpm.IntegrativeFPMWarning, match="2 families"):
            acs(BOTH, replicates)


def test_a_copy_of_the_weights_in_a_list():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'zero' repeats the full-sample"):
        acs(BOTH.assign(zero=SURVEY.w), ["zero", *HOUSEHOLD])
    # One of 80 may well equal the weights.
    assert len(acs(BOTH.assign(WGTP1=SURVEY.w), r"WGTP\d+")._design.factors) == 80


def test_acs_takes_mse():
    expected = 4 * np.var(SURVEY.x @ HOUSEHOLD)
    assert variance(acs(BOTH, list(HOUSEHOLD), mse=False)) == pytest.approx(expected)


def test_the_advice_for_a_fixed_scale_keeps_the_variance():
    with pytest.raises(fpm.DataError, match=r"'other' with scale=0\.05 and mse=True"):
        acs(BOTH, HOUSEHOLD, rscales=1)
    other = fpm.SurveyDesign(BOTH, "w", replicates=HOUSEHOLD, scale=0.05, mse=True, rscales=1)
    assert variance(other) == pytest.approx(ACS)


def test_replicates_of_other_weights():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="should average its weight"):
        acs(SURVEY, HOUSEHOLD.to_numpy()[::-1])


def test_fays_replicates_as_brr():
    signs = hadamard(8)[1 + SURVEY.psu // 2] * (-1) ** SURVEY[["psu"]].to_numpy()
    options = {"replicate_type": "BRR", "combined_weights": False}
    assert fpm.SurveyDesign(SURVEY, "w", replicates=1 + signs, **options)._notes == ()
    with pytest.warns(fpm.IntegrativeFPMWarning, match="about 0.30 .*'Fay'"):
        fpm.SurveyDesign(SURVEY, "w", replicates=1 + 0.7 * signs, **options)


def test_one_number_as_fpc():
    for fpc in (9000, 0.25):
        design = fpm.SurveyDesign(SURVEY, fpc=fpc)
        size = fpc if fpc > 1 else 120 / fpc
        assert variance(design) == pytest.approx(size * (size - 120) * SURVEY.x.var() / 120)
    frame, stages = SURVEY.assign(a=50, b=40, row=range(120)), ["psu", "row"]
    expected = variance(fpm.SurveyDesign(frame, clusters=stages, fpc=["a", "b"]))
    for fpc in ([50, 40], ["a", 40]):
        assert variance(fpm.SurveyDesign(frame, clusters=stages, fpc=fpc)) == expected


def test_the_population_size_as_fpc_of_strata_or_clusters():
    size = round(SURVEY.w.sum())
    for design in ({"strata": "h"}, {"clusters": "psu"}):
        with pytest.warns(fpm.IntegrativeFPMWarning, match="is taken as the number of"):
            fpm.SurveyDesign(SURVEY, "w", fpc=size, **design)
    assert fpm.SurveyDesign(SURVEY, "w", strata="h", fpc=size // 4)._notes == ()


def test_no_policy_is_advised_where_every_stratum_is_lonely():
    with pytest.raises(fpm.DataError, match="leave strata out") as caught:
        fpm.SurveyDesign(SURVEY, "w", strata="psu", clusters="psu")
    assert "remove" not in str(caught.value)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="lacks the survey's variance"):
        fpm.SurveyDesign(SURVEY, "w", clusters=np.zeros(120), lonely="adjust")


CELLS = pd.DataFrame(itertools.product(range(2), range(40), range(30)), columns=[*"abc"])
SIZES = RNG.integers(5, 900, len(CELLS))
UNITS = CELLS.sample(3000, replace=True, random_state=0).reset_index(drop=True)
UNITS_N = RNG.integers(1, 9, 3000)


def census_notes(frame, covariates="abc", **options):
    nonprob = Columns(pd.DataFrame(0, range(400), [*covariates]), "nonprob")
    return read_reference(fpm.Census(frame, **options), None, nonprob).notes


@pytest.mark.parametrize(
    ("frame", "name"),
    [
        (CELLS.assign(n=np.where(CELLS.a == 1, 900, 100)), "n"),
        (CELLS.assign(liczba=SIZES), "liczba"),
        (CELLS.assign(Freq=SIZES).sample(frac=0.3, random_state=0), "Freq"),
        (CELLS.assign(id=range(2400), d=CELLS.b // 10, pop_2020=SIZES / 7), "pop_2020"),
        (CELLS.rename(columns={"c": "unused"}).assign(count=SIZES), "count"),
        (pd.DataFrame({"a": range(5), "people": SIZES[:5]}), "people"),
    ],
)
def test_a_table_of_cells_without_counts(frame, name):
    (note,) = census_notes(frame)
    assert note.serious
    assert f"Census(frame, counts={name!r})" in note.text
    assert census_notes(frame, counts=name) == ()


@pytest.mark.parametrize(
    "frame",
    [
        CELLS,
        CELLS.assign(id=range(2400)),
        UNITS.assign(n=UNITS_N),
        UNITS.assign(id=RNG.permutation(3000), income=RNG.gamma(2, 9000, 3000)),
        UNITS.assign(house=UNITS.index // 3, member=UNITS.index % 3, size=UNITS_N),
        UNITS.assign(n=UNITS_N, **{name: RNG.integers(0, 5, 3000) for name in "defghijk"}),
    ],
)
def test_a_census_of_units_is_quiet(frame):
    assert census_notes(frame, "abcdefghijk") == ()


def test_the_family_that_is_named_after_the_weights():
    frame = BOTH.rename(columns={"w": "PWGTP"})
    design = fpm.SurveyDesign(frame, "PWGTP", replicates=r"WGTP\d+", replicate_type="ACS")
    deviations = SURVEY.x @ BOTH.filter(like="PWGTP") - SURVEY.x @ SURVEY.w
    assert variance(design) == pytest.approx(4 / 80 * (deviations**2).sum())


@pytest.mark.parametrize("pattern", [r"^WGTP\d$", "WGTP[1-80]", r"WGTP\d", r"^WGTP\d\d"])
def test_a_pattern_that_finds_part_of_a_family(pattern):
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"whole set.*\^WGTP\\d\+\$"):
        acs(BOTH, pattern)


def test_a_jackknife_that_is_numbered_by_stratum_and_cluster():
    stratum, cluster = np.divmod(np.arange(120) % 12, 4)
    frame = SURVEY.assign(h=stratum, psu=cluster)
    for h, c in itertools.product(range(3), range(4)):
        frame[f"rep_{h}_{c}"] = frame.w * np.where(stratum == h, (cluster != c) * 4 / 3, 1)
    direct = fpm.SurveyDesign(frame, "w", strata="h", clusters="psu")
    for replicates in "rep", list(frame.filter(like="rep")):
        design = fpm.SurveyDesign(
            frame, "w", replicates=replicates, replicate_type="JKn", rscales=[3 / 4] * 12
        )
        assert variance(design) == pytest.approx(variance(direct))
        assert not design._notes


def test_a_design_warns_once(recwarn):
    design = acs(BOTH, r"P?WGTP\d+")
    panel = pd.DataFrame({"x": np.linspace(-2, 2, 60), "y": np.arange(60) % 7})
    fit = fpm.mass_imputation("y ~ x", panel, design)
    assert sum("2 families" in str(warning.message) for warning in recwarn) == 1
    assert any("2 families" in note for note in fit.notes)


def by_level(term, values, margin, **options):
    panel = pd.DataFrame({"k": values, "y": np.arange(len(values)) % 7})
    return fpm.calibration(f"y ~ {term}", panel, fpm.Totals({"k": margin}), **options)


def test_a_margins_thin_tail_is_quiet_and_its_code_is_not(recwarn):
    ages = dict.fromkeys(range(18, 81), 1e4)
    by_level("k", list(ages) * 5, ages | dict.fromkeys(range(81, 96), 200))
    assert not recwarn
    with pytest.warns(fpm.IntegrativeFPMWarning, match="999, beyond its range"):
        by_level("k", list(ages) * 5, ages | {999: 1000})


@pytest.mark.parametrize("term", ["C(k)", "factor(k)", "relevel(factor(k), ref=2)"])
def test_numeric_levels_of_a_margin_are_merged_like_any_others(term, recwarn):
    values, margin = np.repeat([1, 2, 3, 4], [90, 60, 30, 20]), {1: 5e4, 2: 3e4, 3: 1e4, 5: 1e4}
    fit = by_level(term, values, margin, unmatched="merge")
    assert ["were merged" in str(warning.message) for warning in recwarn] == [True]
    # The sample's 20 rows of level 4 stand for the margin's level 5.
    means = pd.Series(np.arange(200) % 7).groupby(values).mean()
    assert fit.est == pytest.approx(means @ [0.5, 0.3, 0.1, 0.1])


def test_quotas_beside_a_population_size():
    with pytest.raises(fpm.DataError, match="pass population_size to the estimator"):
        fpm.Totals({"sex": {"f": 510, "m": 490}}, population_size=1e6)
