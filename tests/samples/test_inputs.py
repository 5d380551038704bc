"""What users bring: an ordinary form gives the clean answer, an ambiguous one a named error."""

import unicodedata
from functools import cache, partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from populations import sampled

import integrativefpm as fpm

FORMULA = "yes ~ a + whole + flag + town + code"
ESTIMATORS = {
    "default": fpm.integrative_fpm,
    "r": partial(fpm.integrative_fpm, lambda_a=0.2, lambda_b=0.02),
    "ipw": fpm.ipw,
    "glm": fpm.mass_imputation,
    "nearest": partial(fpm.mass_imputation, method="nearest"),
    "doubly_robust": fpm.doubly_robust,
    "calibration": fpm.calibration,
}
every = pytest.mark.parametrize("name", ESTIMATORS)
unpenalised = pytest.mark.parametrize("name", list(ESTIMATORS)[2:])


@cache
def _clean():
    pair = sampled(0, size=2500, fraction=0.12)[0]
    return [
        frame.assign(
            whole=(3 * frame.b).round().astype(int),
            flag=frame.c > 0,
            town=frame.kind.map({"p": "Bytom", "q": "Łódź", "r": "Żory"}).astype(object),
            code=frame.zone.map({0: "02", 1: "04", 2: "10"}).astype(object),
        )[["a", "whole", "flag", "town", "code", last]].reset_index(drop=True)
        for frame, last in ((pair["nonprob"], "yes"), (pair["prob"], "weight"))
    ]


def clean():
    return [frame.copy() for frame in _clean()]


def fit(name, nonprob, prob, formula=FORMULA, **options):
    frames = [frame for frame in (nonprob, prob) if isinstance(frame, pd.DataFrame)]
    before = [frame.copy(deep=True) for frame in frames]
    try:
        return ESTIMATORS[name](formula, nonprob, prob, **{"weights": "weight"} | options)
    finally:
        assert all(frame.equals(copy) for frame, copy in zip(frames, before, strict=True))


@cache
def answer(name):
    return same(fit(name, *clean()))


def same(result):
    return pytest.approx([result.est, result.se], rel=1e-7)


def b(**changes):
    return lambda nonprob, prob: (nonprob.assign(**changes), prob)


def a(**changes):
    return lambda nonprob, prob: (nonprob, prob.assign(**changes))


def both(change):
    return lambda nonprob, prob: (change(nonprob), change(prob))


def cast(**types):
    return both(lambda frame: frame.astype(types))


def in_row(column, value):
    return {
        column: lambda f: (
            f[column].astype(object if isinstance(value, str) else float).mask(f.index == 7, value)
        )
    }


def zero_weight_rows(nonprob, prob):
    return nonprob, pd.concat([prob, prob[:3].assign(weight=0, town="Nowhere", a=np.inf)])


TOWNS = ["Bytom", "Łódź", "Żory"]
# The change, and words that a note must then have.
ORDINARY = {
    "categorical and text": (b(town=lambda f: f.town.astype("category")), ""),
    "level orders": (
        lambda x, y: (
            x.assign(town=pd.Categorical(x.town, ["unused", *TOWNS], ordered=True)),
            y.assign(town=pd.Categorical(y.town, TOWNS[::-1])),
        ),
        "",
    ),
    "nullable": (cast(a="Float64", whole="Int64", flag="boolean", town="string", code=str), ""),
    "object": (both(lambda f: f.astype(object)), ""),
    "small types": (cast(whole="int8", flag="uint8"), ""),
    "arrow": (both(lambda f: f.convert_dtypes(dtype_backend="pyarrow")), ""),
    "polars": (both(lambda f: pl.DataFrame(f.to_dict("list")).cast({"town": pl.Enum(TOWNS)})), ""),
    "codes and integers": (a(code=lambda f: f.code.astype(int)), "'code'"),
    "codes and floats": (b(code=lambda f: f.code.astype(float)), "'code'"),
    "categorical and integers": (
        lambda x, y: (
            x.assign(code=x.code.astype(int).astype("category")),
            y.astype({"code": int}),
        ),
        "'code'",
    ),
    "booleans and words": (a(flag=lambda f: f.flag.map({True: "Yes", False: "No"})), ""),
    "case": (a(town=lambda f: f.town.str.upper()), "spelling"),
    "spaces": (b(town=lambda f: f.town.mask(f.a > 0, " " + f.town + "\xa0")), "spelling"),
    "unicode": (a(town=lambda f: f.town.map(partial(unicodedata.normalize, "NFD"))), "spelling"),
    "column names": (
        lambda x, y: (x, y.rename(columns={"town": " TOWN", "weight": "Weight"})),
        "TOWN",
    ),
    "boolean outcome": (b(yes=lambda f: f.yes == 1), "True as 1"),
    "yes and no": (b(yes=lambda f: np.where(f.yes, np.where(f.a > 0, "YES", "yes"), "No")), "as 1"),
    "true and false": (
        b(yes=lambda f: pd.Categorical(np.where(f.yes, "true", "FALSE"))),
        "'true' as 1",
    ),
    "missing elsewhere": (both(lambda f: f.assign(other=np.nan)), ""),
    "index": (both(lambda f: f.set_axis(-(np.arange(len(f)) % 5))), ""),
    "zero weights": (zero_weight_rows, ""),
}


@every
@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_form_gives_the_clean_answer(form, name):
    change, words = ORDINARY[form]
    result = fit(name, *change(*clean()))
    assert [result.est, result.se] == answer(name)
    assert words in " ".join(result.notes)


DATES = pd.Timestamp("2020-01-01")
REFUSED = {
    "level in prob": (a(**in_row("town", "Ełk")), r"'Ełk' \(1 rows? of prob, 0.\d% of its weight"),
    "level in nonprob": (b(**in_row("town", "Ełk")), "'Ełk'.*of nonprob.*unmatched='drop'"),
    "two matches": (
        lambda x, y: (x.assign(**in_row("town", "bytom")), y.assign(town=y.town.str.upper())),
        "cannot be matched in one way",
    ),
    "two columns": (
        lambda x, y: (x, y.rename(columns={"a": "A"}).assign(**{"a ": 1})),
        "could be 'a'",
    ),
    "duplicate column": (lambda x, y: (pd.concat([x, x.a], axis=1), y), "2 columns"),
    "word among numbers": (a(**in_row("a", "refused")), "'a' is text in prob, such as 'refused'"),
    "numbers as text": (a(a=lambda f: f.a.astype(str)), "looks like numbers"),
    "dates": (both(lambda f: f.assign(a=DATES)), "datetime"),
    "text outcome": (b(yes=lambda f: np.where(f.yes, "agree", "no view")), r"I\(yes == "),
    "constant outcome": (b(yes=1), "constant"),
    "infinite outcome": (b(**in_row("yes", np.inf)), "infinite.*index 7"),
    "infinite covariate": (a(**in_row("a", -np.inf)), "'a' is infinite.*index 7.*prob"),
    "missing weight": (a(**in_row("weight", np.nan)), "missing in 1 row .index 7"),
    "negative weight": (a(**in_row("weight", -1)), "negative in 1 row .index 7"),
    "infinite weight": (a(**in_row("weight", np.inf)), "infinite in 1 row .index 7"),
    "text weight": (a(**in_row("weight", "12,5")), "text in 1 row .index 7"),
    "mean of one": (a(weight=lambda f: f.weight / f.weight.mean()), "population_size.*Census"),
    "too light": (a(weight=1.2), "population_size"),
    "empty": (lambda x, y: (x[:0], y), "nonprob is empty"),
    "all missing": (a(a=np.nan), "every row of prob"),
    "swapped": (lambda x, y: (y, x), "swapped"),
    "not a table": (lambda x, y: ("panel.csv", y), "read_table"),
}


@every
@pytest.mark.parametrize("form", REFUSED)
def test_an_ambiguous_form_is_refused(form, name):
    change, message = REFUSED[form]
    with pytest.raises(fpm.DataError, match=message):
        fit(name, *change(*clean()))


@every
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("yes ~ twon", "Did you mean 'town'"),
        ("yes ~ log(TOWNS)", "no column 'TOWNS'"),
        ("yes ~ clean(a)", "formulas do not have"),
        ("yes ~ a - 1", "needs an intercept"),
        ("yes ~ 0 + a", "needs an intercept"),
        ("yes ~ log(a)", r"log\(a\)' is infinite or undefined"),
        ("yes ~ a + yes", "is an outcome"),
        ("yes ~ I(a > 0 & flag)", "parentheses"),
        ("yes ~ I(town == 'Ełk')", "compares with 'Ełk', but 'town' has the labels"),
        ("yes ~ a +", "ends in an operator"),
        ("~ a", "must be text such as"),
        ("yes ~ .", "'id', which looks like an identifier"),
        ("yes ~ C(id):C(whole):town:code", "20,000"),
    ],
)
def test_a_bad_formula_is_refused(formula, message, name):
    frames = both(lambda frame: frame.assign(id=frame.index % 290))(*clean())
    with pytest.raises(fpm.DataError, match=message):
        fit(name, *frames, formula)


@pytest.mark.parametrize(
    "label", ["r{}".format, lambda row: 3 * row + 1000], ids=["text", "serial"]
)
def test_an_identifier_is_caught_whatever_its_name(label):
    frames = both(lambda frame: frame.assign(who=frame.index.map(label)))(*clean())
    with pytest.raises(fpm.DataError, match="'who', which looks like an identifier"):
        fit("ipw", *frames, "yes ~ .")
    assert fit("ipw", *frames, "yes ~ . - who").est == pytest.approx(fit("ipw", *clean()).est)


@every
def test_unusual_names_work_and_are_never_evaluated(name):
    names = {"a": "age group", "whole": "b-foo", "flag": "x.1", "town": "płeć", "code": "1/0"}
    frames = both(lambda frame: frame.rename(columns=names))(*clean())
    for formula in ("yes ~ .", 'yes ~ I(`age group`) + Q("b-foo") + x.1 + płeć + factor(`1/0`)'):
        result = fit(name, *frames, formula)
        assert [result.est, result.se] == answer(name)


@every
def test_an_outcome_of_one_and_two(name):
    result = fit(name, *b(yes=lambda frame: frame.yes + 1)(*clean()))
    assert [result.est - 1, result.se] == answer(name)


@pytest.mark.parametrize(
    ("formula", "family"), [("whole ~ a", "binomial"), ("whole ~ a", "poisson")]
)
@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "r"])
def test_an_outcome_that_the_family_cannot_have(name, formula, family):
    with pytest.raises(fpm.DataError, match=r"I\(whole > "):
        fit(name, *clean(), formula, family=family)


@every
def test_dropping_rows_is_reported_and_equals_leaving_them_out(name):
    nonprob, prob = clean()
    expected = same(fit(name, nonprob.drop(7), prob.drop(7)))
    share = f"{prob.weight[7] / prob.weight.sum():.1%} of the design weight"
    patchy = nonprob.assign(**in_row("yes", np.nan)), prob.assign(**in_row("town", " "))
    strays = nonprob.assign(**in_row("town", "Ełk")), prob.assign(**in_row("code", "99"))
    for frames, options in ((patchy, {}), (strays, {"unmatched": "drop"})):
        with pytest.warns(fpm.IntegrativeFPMWarning, match=f"1 of .* nonprob and 1 of .*{share}"):
            result = fit(name, *frames, **options)
        assert [result.est, result.se] == expected
    with pytest.raises(fpm.DataError, match="'yes' is missing in 1 row"):
        fit(name, *patchy, missing="raise")


@unpenalised
def test_baselines_and_redundant_columns_change_nothing(name):
    def change(frame):
        town = pd.Categorical(frame.town, TOWNS[::-1])
        return frame.assign(town=town, one=0.1, only="x", copy=frame.a, mix=frame.a - frame.whole)

    result = fit(name, *both(change)(*clean()), "yes ~ .")
    assert [result.est, result.se] == answer(name)
    assert "collinear: one, copy, mix" in " ".join(result.notes)
    assert "town[T.Bytom]" in result.balance().index


def test_fewer_rows_than_folds():
    nonprob, prob = clean()
    with pytest.raises(fpm.DataError, match="4 rows, fewer than the 5 folds"):
        fit("default", nonprob[:4], prob, "whole ~ a")


def test_a_matrix_beyond_memory_is_refused(monkeypatch):
    monkeypatch.setattr("integrativefpm._memory.available_memory", lambda: 10_000)
    monkeypatch.setattr("integrativefpm._memory._ALWAYS_FITS", 0)
    with pytest.raises(fpm.DataError, match="memory"):
        fit("ipw", *clean())


def test_weights_as_an_array_or_a_series():
    nonprob, prob = clean()
    for weights in (prob.weight, prob.weight.to_numpy(), prob.weight.tolist()):
        result = fit("ipw", nonprob.assign(weight=1.0), prob, "yes ~ .", weights=weights)
        assert [result.est, result.se] == answer("ipw")
    for weights, message in ((prob.weight[::-1], "another order"), ([1, 2], "one value for each")):
        with pytest.raises(fpm.DataError, match=message):
            fit("ipw", nonprob, prob, weights=weights)


@pytest.mark.parametrize(("change", "message"), [(a, "Poor overlap"), (b, "same units")])
def test_a_covariate_in_cents_in_one_sample_only(change, message):
    with pytest.warns(fpm.IntegrativeFPMWarning, match=message):
        fit("glm", *change(a=lambda frame: 100 * frame.a)(*clean()))


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("pmin(a, 1, whole)", lambda f: np.minimum(np.minimum(f.a, 1), f.whole)),
        ("pmax(a, -1, whole)", lambda f: np.maximum(np.maximum(f.a, -1), f.whole)),
        ("as.integer(a)", lambda f: f.a.astype(int)),
        ("log(a + 9, 10)", lambda f: np.log10(f.a + 9)),
        ("log(a + 9, base=2)", lambda f: np.log2(f.a + 9)),
        ("I(town %in% c('Bytom', 'żory'))", lambda f: f.town != "Łódź"),
        ("I(whole.isin([-1, 2]))", lambda f: (f.whole == -1) | (f.whole == 2)),
        ("scale(a, center=F, scale=F)", lambda f: f.a),
    ],
)
def test_calls_mean_what_they_mean_in_r(call, expected):
    nonprob, prob = clean()
    assert fit("ipw", nonprob, prob, f"{call} ~ flag").naive == pytest.approx(
        expected(nonprob).mean()
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f"{left} ~ flag", "around arithmetic") for left in ("a^2", "a**2", "a*a", "a + 1")),
        ("yes ~ sqrt(a, whole)", "takes one argument"),
        ("yes ~ I(town %in% c('Bytom', 'Ełk'))", "compares with 'Ełk'"),
        ("yes ~ I(2 * whole %in% c(2, 4))", "write %in% as in"),
        ("yes ~ as.numeric(factor(whole))", "recode the column"),
        ("yes ~ poly(a, 0)", "no column"),
    ],
)
def test_calls_that_would_mean_something_else(formula, message):
    with pytest.raises(fpm.DataError, match=message):
        fit("ipw", *clean(), formula)


def test_the_dot_says_what_it_passes_over():
    nonprob, prob = clean()
    renamed = nonprob.rename(columns={"a": "a b"}), prob.rename(columns={"a": "a.b"})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'a b' in nonprob and 'a.b' in prob"):
        fit("ipw", *renamed, "yes ~ .")
    design = fpm.SurveyDesign(prob, "weight", strata="town")
    assert "design column 'town'" in " ".join(fpm.ipw("yes ~ .", nonprob, design).notes)
    assert "design column" not in " ".join(fpm.ipw("yes ~ . + town", nonprob, design).notes)


def test_numbers_as_text_in_both_samples_get_a_note():
    frames = both(lambda frame: frame.assign(n=frame.code.str.lstrip("0")))(*clean())
    assert "'n' holds numbers as text" in " ".join(fit("ipw", *frames, "yes ~ n").notes)


@pytest.mark.parametrize("role", ["strata", "clusters"])
def test_a_design_label_is_not_split_by_its_spelling(role):
    nonprob, prob = clean()
    labels = pd.Series([f"é{row % 9}" for row in prob.index])

    def se(respell):
        untidy = labels.where(prob.a > 0, labels.map(respell))
        return fpm.ipw(FORMULA, nonprob, fpm.SurveyDesign(prob, "weight", **{role: untidy})).se

    assert se(lambda text: f" {unicodedata.normalize('NFD', text)} ") == pytest.approx(se(str))
    with pytest.raises(fpm.DataError, match="differ only in case"):
        se(str.upper)
