"""A list of references as `prob`: its totals, and every reference's part of the variance."""

import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

import integrativefpm as fpm
from integrativefpm._cli import main

STORED = Path(__file__).resolve().parents[2] / "reference_r_outputs" / "nonprobsampling"
CASES = json.loads((STORED / "nonprobsampling.json").read_text())["cases"]
PANEL, FIRST, SECOND, THIRD = (
    pd.read_csv(STORED / f"{name}.csv") for name in ("panel", "first", "second", "third")
)
TERMS = "sex + age + degree + volunteers + voted"
ALL_TERMS = f"{TERMS} + health"
ESTIMATORS = {
    "integrative_fpm": (fpm.integrative_fpm, {}),
    "linear": (fpm.calibration, {}),
    "raking": (fpm.calibration, {"method": "raking"}),
    "model": (fpm.calibration, {"method": "model"}),
    "glm": (fpm.mass_imputation, {}),
    "ipw": (fpm.ipw, {"propensity": "calibration"}),
    "doubly_robust": (fpm.doubly_robust, {"propensity": "calibration"}),
}

pytestmark = pytest.mark.filterwarnings("ignore::integrativefpm.IntegrativeFPMWarning")


def clustered(table):
    return fpm.SurveyDesign(table, "w", strata="stratum", clusters="psu")


def weigh(references, terms=TERMS, panel=PANEL, **options):
    return fpm.weigh(f"~ {terms}", panel, references, **options)


def figures(panel):
    return panel.mean("trust")[["est", "se"]].to_numpy()[0]


def same(expected):
    return pytest.approx(expected, rel=1e-7)


def columns(table, terms):
    return patsy.dmatrix(terms, table, return_type="dataframe")


def chained_totals(matrices, weights):
    """Each survey in turn is calibrated linearly to the totals so far, and gives its new ones."""
    totals = weights[0] @ matrices[0]
    for x, d in zip(matrices[1:], weights[1:], strict=True):
        shared = x.columns.intersection(totals.index)
        s = x[shared].to_numpy()
        step = np.linalg.solve(s.T @ (d[:, None] * s), totals[shared] - d @ s)
        totals = totals.combine_first((d * (1 + s @ step)) @ x)
    return totals


def between_clusters(table, values):
    """The with-replacement variance of the total of `values`, one for each cluster."""
    by_stratum = values.groupby(table.groupby("psu").stratum.first())
    return by_stratum.var().mul(by_stratum.size(), axis=0).sum()


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case["columns"]))
def test_weights_and_estimates_match_nonprobsampling(case):
    surveys = {"first": FIRST, "second": SECOND, "third": THIRD}
    tables = [surveys[name][["stratum", "psu", "w", *own]] for name, own in case["columns"].items()]
    panel = weigh([clustered(table) for table in tables], ".", method="raking")
    close = {"rel": 1e-8}
    assert panel.weights.iloc[:30].tolist() == pytest.approx(case["weights"], **close)
    assert panel.mean("trust").est.item() == pytest.approx(case["mean"], **close)
    assert panel.mean("trust", "party").est.tolist() == pytest.approx(case["by_party"], **close)
    assert panel.shares("party").est.tolist() == pytest.approx(case["shares"], **close)


def test_reference_variance_is_that_of_the_whole_calculation_differentiated():
    """Each cluster's weights are nudged, and the chain and the estimate are computed again."""
    tables = FIRST, THIRD, SECOND
    terms = "sex + age + degree", "sex + volunteers + health", TERMS
    matrices = [columns(table, own) for table, own in zip(tables, terms, strict=True)]
    x = columns(PANEL, ALL_TERMS)
    slopes = pd.Series(np.linalg.lstsq(x, PANEL.trust, rcond=None)[0], x.columns)

    def mean_and_total(survey=0, psu=None, change=0.0):
        weights = [table.w.to_numpy() for table in tables]
        weights[survey] = weights[survey] * (1 + change * (tables[survey].psu == psu).to_numpy())
        totals = chained_totals(matrices, weights)
        return (totals @ slopes) / np.array([totals["Intercept"], 1])

    variances, unchanged = np.zeros(2), mean_and_total()
    for survey, table in enumerate(tables):
        clusters = np.unique(table.psu)
        moves = [mean_and_total(survey, psu, 1e-6) - unchanged for psu in clusters]
        variances += between_clusters(table, pd.DataFrame(moves, clusters) / 1e-6).to_numpy()
    fit = fpm.calibration(f"trust ~ {ALL_TERMS}", PANEL, [clustered(table) for table in tables])
    assert [fit.est, fit.total.est] == same(unchanged)
    assert fit.v1 == pytest.approx(variances[0], rel=1e-5)
    from_panel = fit.v2 * FIRST.w.sum() ** 2
    assert fit.total.se**2 - from_panel == pytest.approx(variances[1], rel=1e-5)

    panel = weigh([clustered(table) for table in tables], ALL_TERMS, method="linear")
    assert figures(panel) == same([fit.est, fit.se])
    assert panel.total("trust").se.item() == same(fit.total.se)


@pytest.mark.parametrize(("estimator", "options"), ESTIMATORS.values(), ids=ESTIMATORS)
def test_every_estimator_that_takes_margins_takes_a_list(estimator, options):
    """With a copy of the same survey second, the list knows exactly what that survey does."""
    options = options | {"penalty": None, "check": False}
    formula = "trust ~ sex + age + degree"
    alone = estimator(formula, PANEL, clustered(FIRST), **options)
    for references in ([clustered(FIRST)], (clustered(FIRST), clustered(SECOND))):
        listed = estimator(formula, PANEL, references, **options)
        assert [listed.est, listed.se, *listed.total] == same([alone.est, alone.se, *alone.total])


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fpm.ipw, {}),
        (fpm.doubly_robust, {}),
        (fpm.mass_imputation, {"method": "nearest"}),
        (fpm.integrative_fpm, {"family": "binomial"}),
        (fpm.integrative_fpm, {"lambda_a": 0.1, "lambda_b": 0.1}),
    ],
)
def test_estimators_that_need_the_joint_distribution_refuse_a_list(estimator, options):
    with pytest.raises(fpm.DataError, match="list"):
        estimator(
            f"I(trust > 2) ~ {TERMS}", PANEL, [clustered(FIRST), clustered(SECOND)], **options
        )


def jackknife(table):
    """The survey by its JKn replicates, which give a total the variance that its clusters do."""
    sizes = table.groupby("stratum").psu.transform("nunique")
    first = table.drop_duplicates("psu")
    replicates = [
        table.w * np.where(table.stratum == stratum, (table.psu != psu) * sizes / (sizes - 1), 1)
        for stratum, psu in zip(first.stratum, first.psu, strict=True)
    ]
    return fpm.SurveyDesign(
        table.drop(columns=["stratum", "psu"]),
        "w",
        replicates=np.transpose(replicates),
        replicate_type="JKn",
        rscales=1 - 1 / sizes[first.index].to_numpy(),
    )


def test_each_reference_keeps_its_own_design():
    by_clusters = figures(weigh([clustered(FIRST), clustered(SECOND)]))
    by_replicates = figures(weigh([jackknife(FIRST), jackknife(SECOND)]))
    assert by_replicates == pytest.approx(by_clusters, rel=1e-3)

    # A later Poisson survey is put on the population's scale, whatever its own.
    second = SECOND.drop(columns=["stratum", "psu"])
    fit = fpm.calibration("trust ~ voted", PANEL, [fpm.Census(FIRST, "w"), second], weights="w")
    d = second.w * FIRST.w.sum() / second.w.sum()
    errors = (second.voted - np.average(second.voted, weights=d)) / d.sum()
    assert fit.v1 == same(
        np.polyfit(PANEL.voted, PANEL.trust, 1)[0] ** 2 * (d * (d - 1)) @ errors**2
    )
    scaled = second.assign(w=second.w / second.w.mean())
    again = fpm.calibration(
        "trust ~ voted", PANEL, [fpm.Census(FIRST, "w"), scaled], weights=[None, "w"]
    )
    assert [again.est, again.se] == same([fit.est, fit.se])


def test_margins_are_scaled_to_the_size_and_add_no_error():
    shares = {"fair": 0.3, "good": 0.5, "poor": 0.2}
    margins = fpm.Totals({"health": shares, "voted": 0.6})
    for references in ([clustered(FIRST), margins], [margins, clustered(FIRST)]):
        panel = weigh(references, "sex + age + health + voted")
        assert panel.weights.sum() == same(FIRST.w.sum())
        assert panel.shares("health").est.tolist() == same(list(shares.values()))
        assert panel.mean("voted").se.item() < 1e-7
        # The size has the survey's error, and a total of a margin has that alone.
        size_se = np.sqrt(between_clusters(FIRST, FIRST.groupby("psu").w.sum()))
        assert panel.total("voted").se.item() == pytest.approx(0.6 * size_se, rel=1e-6)


def test_a_census_passes_on_the_error_of_the_survey_that_it_is_calibrated_to():
    census = fpm.Census(SECOND[["sex", "voted", "w"]], "w")
    panel = weigh([clustered(FIRST), census], "sex + voted")
    rates = (SECOND.voted * SECOND.w).groupby(SECOND.sex).sum() / SECOND.groupby("sex").w.sum()
    sex = weigh(clustered(FIRST), "sex").shares("sex")
    voted = panel.mean("voted").iloc[0]
    assert voted.est == same(rates @ sex.est)
    assert voted.se == pytest.approx(abs(rates.m - rates.f) * sex.se["m"], rel=1e-5)


def test_margins_alone_equal_one_set_of_margins():
    sex, health = (
        {"sex": {"f": 0.52, "m": 0.48}},
        {"health": {"fair": 3e4, "good": 5e4, "poor": 2e4}},
    )
    listed = weigh([fpm.Totals(sex), fpm.Totals(health)], "sex + health")
    assert listed.weights.tolist() == same(weigh(fpm.Totals(sex | health), "sex + health").weights)


def test_shares_without_a_size_and_a_given_size():
    margins = fpm.Totals({"sex": {"f": 0.52, "m": 0.48}})
    normalised = clustered(SECOND.assign(w=SECOND.w / SECOND.w.mean()))
    panel = weigh([margins, normalised], "sex + voted")
    sized = weigh([margins, normalised], "sex + voted", population_size=1e12, method="raking")
    assert panel.weights.mean() == same(1)
    assert figures(panel) == pytest.approx(figures(sized), rel=1e-6)
    with pytest.raises(fpm.DataError, match="population_size"):
        fpm.calibration("trust ~ sex + voted", PANEL, [margins, normalised])

    both = [clustered(FIRST), clustered(SECOND)]
    fit = fpm.calibration(f"trust ~ {TERMS}", PANEL, both, population_size=70_000)
    assert list(fit.total) == same([70_000 * fit.est, 70_000 * fit.se])
    free = fpm.calibration(f"trust ~ {TERMS}", PANEL, both)
    assert [fit.est, fit.v1] == same([free.est, free.v1])
    known = fpm.calibration(f"trust ~ {TERMS}", PANEL, both, population_size=60_000, hajek=False)
    assert [known.est, known.se] == pytest.approx(np.array(free.total) / 60_000, rel=1e-3)


def test_bootstrap_and_replicate_weights_carry_every_survey():
    """`voted` is calibrated, so all of its error is the surveys', and most is the second's."""
    both = [clustered(FIRST), clustered(SECOND)]
    panel = weigh(both)
    replicates = panel.replicate_weights(200)
    spread = (PANEL.voted @ replicates / replicates.sum()).std()
    assert spread == pytest.approx(panel.mean("voted").se.item(), rel=0.02)

    data = PANEL.assign(y=PANEL.voted + 1e-3 * PANEL.trust)
    fit = fpm.calibration(f"y ~ {TERMS}", data, both)
    drawn = fpm.calibration(f"y ~ {TERMS}", data, both, variance=fpm.Bootstrap(400))
    assert [drawn.se, drawn.total.se] == pytest.approx([fit.se, fit.total.se], rel=0.1)


def test_subgroups_carry_every_survey():
    both = [clustered(FIRST), clustered(SECOND)]
    table = fpm.calibration(f"trust ~ {TERMS}", PANEL, both, method="raking").by("party")
    expected = weigh(both, method="raking").mean("trust", "party")
    assert table[["est", "se"]].to_numpy() == pytest.approx(expected[["est", "se"]], rel=1e-6)


def test_sources_say_which_reference_gave_each_term():
    references = [fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}), clustered(FIRST), clustered(SECOND)]
    panel = weigh(references, "sex * degree + log(age) + voted:sex")
    sources = panel._calibration.samples.sources
    assert [source.terms for source in sources] == [
        ("sex",),
        ("degree", "log(age)", "sex:degree"),
        ("voted:sex",),
    ]
    assert [source.rows for source in sources] == [0, len(FIRST), len(SECOND)]


@pytest.mark.parametrize(
    "recode",
    [
        lambda table: table.assign(sex=table.sex.str.upper() + " "),
        lambda table: table.assign(degree=pd.Categorical(table.degree, ["top", "x", "mid", "low"])),
        lambda table: table.assign(age=table.age.map("{:03d}".format)),
        lambda table: table.rename(columns={"sex": "SEX"}),
        lambda table: table.assign(health=None),
        lambda table: table.assign(w=table.w / 1000),
        lambda table: pd.concat([table, table.assign(w=0.0, sex="other", age=np.nan)]),
    ],
    ids=["case", "categories", "codes", "name", "not asked", "scale", "no weight"],
)
def test_the_form_of_a_later_reference_changes_nothing(recode):
    references = [clustered(FIRST), clustered(SECOND), clustered(THIRD)]
    expected = figures(weigh(references, ALL_TERMS))
    references[1] = clustered(recode(SECOND))
    assert figures(weigh(references, ALL_TERMS)) == same(expected)


@pytest.mark.parametrize(
    ("terms", "plain"),
    [
        ("scale(age) + voted", "age + voted"),
        ("poly(age, 2) * voted", "(age + I(age^2)) * voted"),
        ("C(degree, Sum) + C(voted)", "degree + voted"),
    ],
)
def test_transforms_use_one_state_in_every_reference(terms, plain):
    both = [clustered(FIRST), clustered(SECOND)]
    assert figures(weigh(both, terms)) == same(figures(weigh(both, plain)))


def test_a_spline_is_flat_beyond_the_range_that_it_learned():
    older = SECOND.assign(age=SECOND.age + 1)
    spline = weigh([clustered(FIRST), clustered(older)], "bs(age, df=3) + voted")
    capped = [clustered(FIRST), clustered(older.assign(age=older.age.clip(upper=80)))]
    assert figures(spline) == same(figures(weigh(capped, "poly(age, 3) + voted")))


def test_a_level_that_a_later_reference_lacks_leaves_the_baseline_irrelevant():
    both = [clustered(FIRST), clustered(SECOND[SECOND.degree != "low"])]
    panel = weigh(both)
    assert figures(panel) == same(figures(weigh(both, TERMS.replace("degree", "C(degree, Sum)"))))
    expected = FIRST.groupby("degree").w.sum()
    assert panel.weights.groupby(PANEL.degree).sum().tolist() == same(expected.tolist())
    assert any("no one with degree = 'low'" in note for note in panel.notes)
    with pytest.raises(fpm.DataError, match="Reference 2: .*degree:voted.*no one in 'low'"):
        weigh(both, "degree * voted")


def test_merged_levels_are_merged_in_later_references_too():
    def split(table):
        rare = (table.degree == "top") & (np.arange(len(table)) % 10 == 0)
        return table.assign(degree=table.degree.mask(rare, "phd"))

    panel = weigh([clustered(split(FIRST)), clustered(split(SECOND))])
    (merged,) = (name for name in panel._calibration.samples.covariates if name.name == "degree")
    pool = {label: level for level in merged.levels for label in level.split(" or ")}
    tables = [t.assign(degree=t.degree.map(pool)) for t in (split(FIRST), split(SECOND), PANEL)]
    assert figures(panel) == same(figures(weigh(list(map(clustered, tables[:2])), panel=tables[2])))


def test_levels_that_only_a_later_reference_has():
    extra = SECOND.iloc[::10].assign(degree="pupil", voted=0)
    both = [clustered(FIRST), clustered(pd.concat([SECOND, extra]))]
    with pytest.warns(fpm.IntegrativeFPMWarning, match="Reference 2: degree .*'pupil'.*left out"):
        panel = weigh(both)
    assert figures(panel) == same(figures(weigh([clustered(FIRST), clustered(SECOND)])))
    with pytest.raises(fpm.DataError, match="Reference 2: degree has the levels 'pupil'"):
        weigh(both, unmatched="raise")
    relabelled = SECOND.assign(sex=SECOND.sex.map({"f": "female", "m": "male"}))
    with pytest.raises(fpm.DataError, match="'female', 'male'.*lacks their 'f', 'm'"):
        weigh([clustered(FIRST), clustered(relabelled)])


def test_gaps_in_a_later_reference():
    gap = np.arange(len(SECOND)) % 4 == 0
    gappy = clustered(SECOND.assign(voted=SECOND.voted.mask(gap)))
    answered = clustered(SECOND.assign(w=SECOND.w * ~gap))
    expected = weigh([clustered(FIRST), answered], "sex + voted")
    dropped = weigh([clustered(FIRST), gappy], "sex + voted", missing="drop")
    assert figures(dropped) == same(figures(expected))
    # With one complete factor, predicting the gaps is post-stratifying those who answered.
    kept = weigh([clustered(FIRST), gappy], "sex + voted").mean("voted").iloc[0]
    assert kept.est == pytest.approx(expected.mean("voted").est.item(), rel=1e-5)
    assert kept.se == pytest.approx(expected.mean("voted").se.item(), rel=0.02)
    with pytest.raises(fpm.DataError, match="Reference 2: Values of 'voted' are missing in 135"):
        weigh([clustered(FIRST), gappy], missing="raise")


def test_flexible_uses_the_curves_and_pairs_that_one_reference_has():
    first, second = clustered(FIRST), clustered(SECOND)
    terms = "sex + age + degree"
    alone = weigh(first, terms, flexible=True)
    assert figures(weigh([first, second], terms, flexible=True)) == same(figures(alone))
    formula = f"trust ~ {terms}"
    fits = [fpm.integrative_fpm(formula, PANEL, r, flexible=True) for r in (first, [first, second])]
    assert [fits[1].est, fits[1].se] == same([fits[0].est, fits[0].se])

    # A survey that already meets the earlier margins gives its curves unchanged.
    margins = fpm.Totals({"sex": SECOND.groupby("sex").w.sum()})
    listed, alone = (weigh(own, flexible=True) for own in ([margins, second], second))
    assert listed.weights.tolist() == pytest.approx(alone.weights, rel=1e-6)

    # age has four curves. sex pairs with age and with volunteers, which no one has together.
    fit = fpm.integrative_fpm(
        "trust ~ sex + age + volunteers", PANEL, [first, clustered(THIRD)], flexible=True
    )
    assert any("adjusted for 6 further terms" in note for note in fit.notes)


def test_results_with_a_list_survive_pickling():
    references = [fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}), jackknife(FIRST), clustered(SECOND)]
    panel = weigh(references, flexible=True)
    assert figures(pickle.loads(pickle.dumps(panel))) == same(figures(panel))
    fit = fpm.calibration(f"trust ~ {TERMS}", PANEL, references)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).by("party"), fit.by("party"))


def warnings_of(second, first=FIRST):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        weigh([clustered(first), second])
    return " ".join(str(warning.message) for warning in caught)


def test_references_that_agree_get_no_warning():
    constant = [clustered(table.assign(k=7.1)) for table in (FIRST, SECOND)]
    (note,) = weigh(constant, f"{TERMS} + k", PANEL.assign(k=7.1)).notes
    assert note.startswith("Left out as constant")
    assert warnings_of(clustered(SECOND)) == ""


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (SECOND.assign(w=SECOND.w * np.where(SECOND.sex == "f", 1.4, 0.6)), "disagree on sex"),
        (SECOND.assign(age=SECOND.age + 6), "disagree on age"),
        (SECOND.assign(w=SECOND.w * 0.8), "counts 50,371.*different populations"),
        (SECOND.assign(w=SECOND.w * (SECOND.age < 70) * 1.2), "age runs only from 18 to 69"),
        (SECOND.assign(w=SECOND.w * (SECOND.sex == "f") * 2), "no one with sex = 'm'"),
    ],
)
def test_references_that_differ_get_a_warning(second, message):
    assert re.search(message, warnings_of(clustered(second)))


def test_the_test_of_agreement_counts_the_error_of_both_surveys():
    """The limit is Student's, at 1% over two tails, with one comparison."""
    from scipy.stats import t

    def mean_and_variance(table):
        mean = np.average(table.age, weights=table.w)
        errors = (table.w * (table.age - mean) / table.w.sum()).groupby(table.psu).sum()
        return np.array([mean, between_clusters(table, errors)])

    first, second = mean_and_variance(FIRST), mean_and_variance(SECOND)
    least = np.cov(FIRST.age, aweights=FIRST.w, ddof=0) / np.array([len(FIRST), len(SECOND)])
    limit = t.isf(0.005, 30) * np.sqrt(np.maximum([first[1], second[1]], least).sum())
    for factor in (0.99, 1.01):
        shifted = SECOND.assign(age=SECOND.age + first[0] - second[0] + factor * limit)
        notes = weigh([clustered(FIRST), clustered(shifted)], "age + voted").notes
        assert any("disagree on age" in note for note in notes) == (factor > 1)


@pytest.mark.parametrize(
    ("terms", "references", "options", "message"),
    [
        ("sex + party", "FT", {}, "No reference has the term party: none has values for 'party'"),
        ("age * health", "FT", {}, "term age:health: 'age' is in reference 1, and 'health' is in"),
        ("sex + helth", "FT", {}, "nonprob has no column 'helth'.*'health'"),
        ("sex", "", {}, "empty list"),
        ("sex", "Ff", {}, "Reference 2: prob needs its design weights"),
        ("sex", "FT", {"weights": "w"}, "carries its own"),
        ("sex", "Ff", {"weights": ["w"]}, "weights has 1 entries, but prob has 2"),
        ("age + voted", "Fb", {}, "Reference 2: 'age' is text, such as"),
    ],
)
def test_bad_input(terms, references, options, message):
    banded = SECOND.assign(age=np.where(SECOND.age < 50, "young", "old"))
    known = {"F": clustered(FIRST), "T": clustered(THIRD), "f": FIRST, "b": clustered(banded)}
    with pytest.raises(fpm.DataError, match=message):
        weigh([known[letter] for letter in references], terms, **options)


def test_a_factor_that_groups_one_of_another_reference():
    first, panel = (
        t.assign(graduate=t.degree.map({"top": "yes"}).fillna("no")) for t in (FIRST, PANEL)
    )
    coarse = clustered(first.drop(columns="degree"))
    with pytest.raises(
        fpm.DataError, match="groups the levels of degree.*Add graduate to reference 2"
    ):
        weigh([coarse, clustered(SECOND)], "graduate + degree", panel)
    second = SECOND.assign(graduate=np.where(SECOND.degree == "top", "yes", "no"))
    found = weigh([coarse, clustered(second)], "graduate + degree", panel)
    expected = first.groupby("graduate").w.sum()
    assert found.weights.groupby(panel.graduate).sum().tolist() == same(expected.tolist())


def test_a_later_survey_is_checked_beside_nonprob():
    first = FIRST.drop(columns="age")
    coded = SECOND.assign(age=SECOND.age.mask(SECOND.index % 40 == 0, 999))
    assert re.search("Reference 2: .*999", warnings_of(clustered(coded), first))
    older = SECOND.assign(age=SECOND.age + 8)
    assert "Reference 2: Poor overlap" in warnings_of(clustered(older), first)
    few = fpm.SurveyDesign(SECOND.iloc[::15], np.full(36, FIRST.w.sum() / 36))
    assert "36 rows are calibrated on 4 columns" in warnings_of(few)


def test_the_command_gives_each_reference_its_own_design(tmp_path, capsys):
    margins = pd.DataFrame({"variable": "health", "level": ["fair", "good", "poor"]})
    margins.assign(value=[30, 50, 20]).to_csv(tmp_path / "margins.csv", index=False, sep=";")
    command = ["fit", f"trust ~ {ALL_TERMS}", "--nonprob", STORED / "panel.csv", "--json"]
    command += ["--prob", STORED / "first.csv", "--weights", "w", "--clusters", "psu"]
    command += ["--strata", "stratum", "--also", STORED / "second.csv", "--weights", "w"]
    command += ["--also-totals", tmp_path / "margins.csv", "--estimator", "calibration"]
    assert main([*map(str, command), "--delimiter", "auto", ",", ",", ";"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["results"]
    health = fpm.Totals({"health": {"fair": 0.3, "good": 0.5, "poor": 0.2}})
    references = [clustered(FIRST), SECOND, health]
    fit = fpm.calibration(f"trust ~ {ALL_TERMS}", PANEL, references, weights="w")
    assert [found["est"], found["se"]] == same([fit.est, fit.se])

    assert main([*map(str, command), "--strata", "stratum"]) == 1
    assert "Reference 3: --totals are the whole reference" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["fit", "y ~ x", "--nonprob", "a.csv", "--also", "b.csv", "--prob", "c.csv"])
    assert "must come after --prob" in capsys.readouterr().err


def test_rows_that_a_later_reference_rules_out():
    health = fpm.Totals({"health": {"poor": 0, "fair": 0.4, "good": 0.6}})
    panel = weigh([clustered(FIRST), health], "scale(age) + health")
    rest = weigh([clustered(FIRST), health], "age + health", PANEL[PANEL.health != "poor"])
    assert figures(panel) == same(figures(rest))
    assert panel.weighting_table().note["health", "poor"] == "left out"


@pytest.mark.parametrize(("terms", "codes"), [("sex", None), ("C(sex)", [1, 2])])
def test_a_declared_non_answer_is_missing_in_a_later_reference(terms, codes):
    recode = dict(zip(sorted(set(PANEL.sex)), codes or sorted(set(PANEL.sex)), strict=True))
    panel, first, second = (own.assign(sex=own.sex.map(recode)) for own in (PANEL, FIRST, SECOND))
    label, skipped = 3 if codes else "other form", second.index % 10 == 0

    def with_label(label, **options):
        later = clustered(second.assign(sex=second.sex.mask(skipped, label)))
        return weigh([clustered(first), later], f"{terms} + volunteers", panel, **options)

    assert figures(with_label(label, non_answers=[label])) == same(figures(with_label(np.nan)))


def test_people_dropped_from_some_references_only_get_a_warning():
    panel, terms = PANEL[PANEL.sex == PANEL.sex[0]], "sex + age + volunteers"
    both = weigh([clustered(FIRST), clustered(SECOND)], terms, panel, unmatched="drop")
    assert not any("different populations" in note or "mixes" in note for note in both.notes)
    later = clustered(SECOND.drop(columns="sex"))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="totals of reference 2 still include them"):
        weigh([clustered(FIRST), later], terms, panel, unmatched="drop")


def test_a_later_joint_margin_is_calibrated_as_a_census_would_be():
    """So the estimate cannot depend on which level is the baseline."""
    cells = {("f", "poor"): 5, ("f", "fair"): 15, ("f", "good"): 20}
    cells |= {("m", "poor"): 15, ("m", "fair"): 25, ("m", "good"): 20}
    joint = fpm.Totals({("sex", "health"): cells})
    health = fpm.Totals({"health": {"poor": 20, "fair": 40, "good": 40}})
    rows = pd.Series(cells).rename_axis(["sex", "health"]).mul(1000).reset_index(name="n")
    expected = weigh([clustered(FIRST), health, fpm.Census(rows, "n")], "sex * health")
    for terms in ("sex * health", "relevel(sex, 'm') * relevel(health, 'poor')"):
        assert figures(weigh([clustered(FIRST), joint], terms)) == same(figures(expected))
