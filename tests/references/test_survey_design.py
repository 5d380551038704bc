"""SurveyDesign: variances against R's survey package, resampling, inputs and errors."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from survey_cases import NAMES, STORED, load_case, outcome, read_input

from integrativefpm._references.survey_design import SurveyDesign
from integrativefpm.errors import DataError


def linearise(design, y, within):
    """The means of y over each column of `within`, and their linearised values."""
    sizes = design.weights @ within
    means = design.weights @ (within * y[:, None]) / sizes
    return means, within * (y[:, None] - means) / sizes


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_r(name):
    _, frame, survey, expected = load_case(name)
    design = survey._design
    y = outcome(frame).to_numpy()
    known, y = ~np.isnan(y), np.nan_to_num(y)
    within = np.column_stack([known, *(known & (frame.group == level) for level in "abc")])
    means, values = linearise(design, y, within)
    covariance = design.covariance(values, within)

    stored = [expected["mean"], *(expected["by"][level] for level in "abc")]
    assert_allclose(means, [row["est"] for row in stored], rtol=1e-10)
    assert_allclose(np.sqrt(covariance.diagonal()), [row["se"] for row in stored], rtol=1e-10)
    total = [design.weights @ y, np.sqrt(design.covariance(y[:, None])[0, 0])]
    assert_allclose(total, [expected["total"]["est"], expected["total"]["se"]], rtol=1e-10)
    contrast = np.array([0, 1, -1, 0])
    assert_allclose(contrast @ means, expected["difference"]["est"], rtol=1e-10)
    if expected["difference"]["se"] is not None:
        se = np.sqrt(contrast @ covariance @ contrast)
        assert_allclose(se, expected["difference"]["se"], rtol=1e-10)
    assert design.degrees_of_freedom == expected["degrees_of_freedom"]


@pytest.mark.parametrize("name", NAMES)
def test_diagonal_is_the_variance_of_one_row(name):
    design = load_case(name).design._design
    rows = np.eye(len(design.weights))
    assert_allclose(design.diagonal(), design.covariance(rows).diagonal(), rtol=1e-10, atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_sums_of_squares_give_the_covariance(name):
    design, rng = load_case(name).design._design, np.random.default_rng(0)
    for within in (None, rng.random(len(design.weights)) < 0.8):
        values = rng.standard_normal((len(design.weights), 2))
        values *= 1 if within is None else within[:, None]
        if (terms := design.sums_of_squares(within)) is not None:
            found = sum(sign * (root @ values).T @ (root @ values) for sign, root in terms)
            both = None if within is None else np.column_stack([within, within])
            assert_allclose(found, design.covariance(values, both), rtol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "weights_only",
        "strata_fpc",
        "zero_weights",
        "two_stages_fpc",
        "lonely_remove",
        "lonely_adjust_fpc",
        "lonely_average_fpc",
        "jkn",
        "other",
        "bootstrap",
        "bootstrap_mse",
        "joint",
    ],
)
def test_resampled_totals_have_the_design_mean_and_variance(name):
    _, frame, survey, _ = load_case(name)
    design, draws = survey._design, 2000
    y = outcome(frame).to_numpy()
    # The last column alternates within clusters, so that a later stage's variance shows in it.
    values = np.column_stack([y, y - y.mean(), (-1.0) ** np.arange(len(y))])
    rng = np.random.default_rng(0)
    weights = np.array([design.resample(rng) for _ in range(draws)])
    errors = weights @ values - design.weights @ values
    variances = design.covariance(values).diagonal()
    # Both within four Monte Carlo standard errors.
    assert (np.abs(errors.mean(axis=0)) < 4 * np.sqrt(variances / draws)).all()
    squares = errors**2
    assert (np.abs(squares.mean(axis=0) - variances) < 4 * squares.std(axis=0) / draws**0.5).all()
    assert not weights[:, design.weights == 0].any()
    assert_array_equal(design.resample(np.random.default_rng(0)), weights[0])


@pytest.mark.parametrize("name", ["weights_only", "fpc_counts", "lonely_adjust"])
def test_rescaled_bootstrap_weights_are_not_negative(name):
    design, rng = load_case(name).design._design, np.random.default_rng(0)
    assert min(design.resample(rng).min() for _ in range(50)) >= 0


def test_stored_calibrations_meet_their_totals():
    nonprob, stored = read_input("nonprob"), STORED["calibration"]
    assert_allclose(nonprob.y, outcome(nonprob), rtol=1e-12)
    for method in ("linear", "raking"):
        weights = np.array(stored[method]["weights"])
        assert_allclose(weights @ nonprob.x1, stored["totals"]["x1"], rtol=1e-10)
        assert_allclose(np.average(nonprob.y_noisy, weights=weights), stored[method]["mean"])


# Forms of input

FRAME = pd.DataFrame(
    {
        "x": [1.0, 4, 2, 8, 5, 7, 3, 9],
        "w": [10.0, 12, 14, 16, 18, 20, 22, 24],
        "s": list("nnnnssss"),
        "c": [1, 1, 2, 2, 1, 1, 2, 2],
        "N": [5, 5, 5, 5, 8, 8, 8, 8],
    },
    index=list("abcdefgh"),
)
HALVES = 2.0 * np.array([[1, 0, 1, 0], [0, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1]]).repeat(2, axis=0)
REPS = ["w1", "w2", "w3", "w4"]
WIDE = FRAME.assign(**dict(zip(REPS, HALVES.T * FRAME.w.to_numpy(), strict=True)))
# A simple random sample of 8 from 80.
JOINT = np.where(np.eye(8), 0.1, 0.1 * 7 / 79)
STAGED = {"weights": "w", "strata": "s", "clusters": "c"}
BRR = {"weights": "w", "replicates": REPS, "replicate_type": "BRR"}


def variance(frame=WIDE, **arguments):
    return SurveyDesign(frame, **arguments)._design.covariance(FRAME[["x"]].to_numpy())[0, 0]


@pytest.mark.parametrize(
    "strata",
    [
        FRAME.s,
        FRAME.s.tolist(),
        FRAME.s.to_numpy(),
        FRAME[["s"]],
        ["s", np.ones(8)],
        " S",
        FRAME.s.astype("string"),
        FRAME.s.astype(pd.CategoricalDtype(["unused", "s", "n"])),
        FRAME.N.astype("Int64"),
        FRAME.N / 3,
        FRAME.N > 5,
        pd.to_datetime(FRAME.N),
        pd.cut(FRAME.N, 2),
        ["n"] * 4 + [7] * 4,
        pd.Series([(1, 2)] * 4 + [(1, 3)] * 4),
    ],
)
def test_strata_in_any_form(strata):
    assert variance(**STAGED | {"strata": strata}) == variance(**STAGED)


def test_polars_frame():
    frame = pytest.importorskip("polars").DataFrame(FRAME.to_dict("list"))
    assert variance(frame, **STAGED, fpc="N") == variance(**STAGED, fpc="N")


@pytest.mark.parametrize(
    "change",
    [
        {"replicates": r"w\d"},
        {"replicates": "w"},
        {"replicates": re.compile(r"W\d", re.IGNORECASE)},
        {"replicates": WIDE.columns[-4:]},
        {"replicates": WIDE[REPS]},
        {"replicates": WIDE[REPS].to_numpy()},
        {"replicates": WIDE[REPS].to_numpy().tolist()},
        {"replicates": HALVES, "combined_weights": False},
        {"replicate_type": "brr"},
        {"replicate_type": "FAY", "rho": 0},
        {"replicate_type": None, "scale": 0.25},
        {"replicate_type": "JKn", "rscales": 0.25},
    ],
)
def test_replicates_in_any_form(change):
    assert variance(**BRR | change) == pytest.approx(variance(**BRR))


def test_a_row_of_weight_zero_is_out_of_the_replicates_too():
    frame = WIDE.assign(w=WIDE.w * (WIDE.x > 1))
    assert SurveyDesign(frame, **BRR)._design.diagonal()[0] == 0


def test_joint_probabilities_of_a_simple_random_sample():
    assert variance(joint_probabilities=JOINT) == pytest.approx(variance(fpc=[80] * 8))
    count = SurveyDesign(FRAME, joint_probabilities=JOINT)._design.covariance(np.ones((8, 1)))
    assert 0 <= count[0, 0] < 1e-9


def test_limits_of_the_correction():
    assert variance(**STAGED, fpc=np.ones(8)) == 0
    assert variance(**STAGED, fpc=np.full(8, np.inf)) == variance(**STAGED)


def test_design_columns_are_recorded():
    assert SurveyDesign(WIDE, **STAGED, fpc=WIDE.N.to_numpy())._columns == {"w", "s", "c", "N"}
    assert SurveyDesign(WIDE, **BRR | {"replicates": "w"})._columns == {"w", *REPS}


def test_frame_is_neither_changed_nor_shared():
    frame = WIDE.copy()
    surveys = [SurveyDesign(frame, **STAGED, fpc="N"), SurveyDesign(frame, **BRR)]
    pd.testing.assert_frame_equal(frame, WIDE)
    frame.loc["a", ["x", "w"]] = 99.0
    for survey in surveys:
        assert survey._frame.x.iloc[0] == 1
        assert survey._design.weights[0] == 10


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (STAGED, "8 rows, weights sum to 136; 2 strata, 4 clusters, with replacement"),
        (BRR, "4 BRR replicates"),
        ({"joint_probabilities": JOINT}, "joint inclusion probabilities"),
    ],
)
def test_immutable_picklable_and_described(arguments, text):
    survey = pickle.loads(pickle.dumps(SurveyDesign(WIDE, **arguments)))
    assert text in repr(survey)
    assert [name for name in dir(survey) if not name.startswith("_")] == []
    with pytest.raises(AttributeError):
        survey.weights = 1


def test_memory_is_linear_in_the_rows():
    rng, n = np.random.default_rng(0), 50_000
    frame = pd.DataFrame({"w": np.full(n, 9.0), "s": rng.integers(2000, size=n), "c": np.arange(n)})
    tracemalloc.start()
    try:
        design = SurveyDesign(frame, **STAGED)._design
        design.covariance(np.ones((n, 2)))
        design.resample(rng)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 400 * n


# Errors


def edited(column, row, value):
    values = WIDE[column].tolist()
    values[row] = value
    return WIDE.assign(**{column: values})


def joint_with(value, *cells):
    joint = JOINT.copy()
    for cell in cells:
        joint[cell] = value
    return {"joint_probabilities": joint}


ONE_CLUSTER = FRAME.assign(c=[1, 1, 2, 2, 1, 1, 1, 1])
TWO_STAGES = STAGED | {"clusters": ["c", "x"], "fpc": ["N", "N"]}
UNIT_MEAN = FRAME.assign(w=FRAME.w / FRAME.w.mean())
OTHER = BRR | {"replicate_type": "other"}

ERRORS = [
    ([1, 2], {}, "must be a pandas or polars DataFrame"),
    (WIDE, {}, "needs weights"),
    (WIDE, {"fpc": np.zeros(8)}, "needs weights"),
    (WIDE, {"weights": "wt"}, "no weights column 'wt'"),
    (edited("w", 1, -1), STAGED, "negative in 1 row .index 'b'"),
    (WIDE, STAGED | {"strata": "ss"}, "no strata column 'ss'. Did you mean 's'"),
    (WIDE, STAGED | {"clusters": ["c", "psu"]}, "no clusters column 'psu'"),
    (WIDE, STAGED | {"fpc": "size"}, "no fpc column 'size'"),
    (WIDE, STAGED | {"fpc": np.ones(3)}, "fpc must be a column name or have one value for each"),
    (WIDE, STAGED | {"strata": [1, 2]}, "one value for each of the 8 rows"),
    (WIDE, STAGED | {"strata": []}, "strata is empty"),
    (edited("s", 2, None), STAGED, "strata column 's' has no label in 1 row .index 'c'"),
    (edited("s", 2, " "), STAGED, "strata column 's' has no label"),
    (edited("c", 2, np.nan), STAGED, "clusters column 'c' has no label"),
    (edited("c", 0, "1"), STAGED, "as a number and as text: '1', 1"),
    (edited("c", 0, [1]), STAGED, "cannot be labels"),
    (edited("N", 0, np.nan), STAGED | {"fpc": "N"}, "fpc column 'N' has no value"),
    (edited("N", 0, "five"), STAGED | {"fpc": "N"}, "not numeric .* 'five'"),
    (edited("N", 0, -5), STAGED | {"fpc": "N"}, "'N' is negative"),
    (edited("N", 0, 6), STAGED | {"fpc": "N"}, "varies within stratum 'n' .* from 5 to 6"),
    (WIDE, STAGED | {"fpc": [0.5] * 4 + [8] * 4}, "mixes population counts.* stratum 'n'"),
    (WIDE, {"strata": "s", "fpc": FRAME.N - 2}, "smaller than .* stratum 'n' .* 3 against 4"),
    (WIDE, {"fpc": [7] * 8}, "smaller than the number sampled in the sample"),
    (WIDE, STAGED | {"fpc": ["N", "N"]}, "fpc has 2 stages, but clusters has 1"),
    (ONE_CLUSTER, STAGED, "one cluster in stratum 's' .*adjust.*average.*certainty.*remove"),
    (WIDE, {"weights": "w", "strata": ["s", "x"]}, r"one row in strata \('n', 1.0\).* 3 more"),
    (WIDE, STAGED | {"clusters": "s", "lonely": "average"}, "needs a stratum with two"),
    (edited("x", 0, 4), TWO_STAGES, r"one unit at stage 2 in cluster \('n', 1\)"),
    (edited("x", 0, 4), TWO_STAGES | {"lonely": "average"}, "only the first stage"),
    (WIDE, STAGED | {"lonely": "skip"}, "lonely cannot be 'skip'. The choices are 'fail'"),
    (WIDE, BRR | {"strata": "s"}, "strata would have no effect"),
    (WIDE, BRR | {"lonely": "adjust"}, "lonely would have no effect"),
    (WIDE, BRR | {"joint_probabilities": JOINT}, "joint_probabilities would have no effect"),
    (WIDE, {"joint_probabilities": JOINT, "fpc": "N"}, "fpc would have no effect"),
    (WIDE, STAGED | {"mse": False, "rho": 0.5}, "rho, mse would have no effect without"),
    (WIDE, STAGED | {"combined_weights": False}, "combined_weights would have no effect"),
    (WIDE, BRR | {"weights": None}, "need the full-sample weights"),
    (WIDE, BRR | {"replicate_type": None}, "need a replicate_type"),
    (WIDE, BRR | {"replicate_type": "jackknife"}, "choices are 'JK1'.*'other'"),
    (WIDE, BRR | {"mse": "yes"}, "mse must be True or False"),
    (WIDE, BRR | {"rho": 0.5}, "rho belongs to"),
    (WIDE, BRR | {"replicate_type": "Fay"}, "needs rho"),
    (WIDE, BRR | {"replicate_type": "Fay", "rho": 1}, "below 1"),
    (WIDE, BRR | {"scale": 2}, "fixes scale and rscales"),
    (WIDE, BRR | {"replicate_type": "JKn"}, "needs rscales"),
    (WIDE, OTHER, "needs scale, rscales or both"),
    (WIDE, OTHER | {"scale": 0}, "scale must be a positive number"),
    (WIDE, OTHER | {"rscales": [1, 1]}, "each of the 4 replicates"),
    (WIDE, OTHER | {"rscales": [1, 1, 1, -1]}, "not negative"),
    (WIDE, BRR | {"replicates": "rep"}, "No column of frame matches"),
    (WIDE, BRR | {"replicates": "w["}, "not a regular expression"),
    (WIDE, BRR | {"replicates": "w1"}, "at least two replicates"),
    (WIDE, BRR | {"replicates": ["w1", "w9"]}, "no replicates column 'w9'"),
    (WIDE, BRR | {"replicates": ["w", *REPS]}, "'w' is named twice"),
    (WIDE, BRR | {"replicates": HALVES.T}, "one value for each of the 8 rows"),
    (WIDE, BRR | {"replicates": WIDE[REPS][::-1]}, "in another order"),
    (edited("w2", 0, np.nan), BRR, "replicates column 'w2' has no value"),
    (edited("w2", 0, np.inf), BRR, "'w2' is infinite"),
    (edited("w2", 0, 1e6), BRR, "'w2' sums to .* not a replicate"),
    (WIDE, BRR | {"replicates": HALVES}, "look like multipliers.*combined_weights=False"),
    (UNIT_MEAN, BRR | {"replicates": HALVES}, "look like multipliers"),
    (WIDE, BRR | {"combined_weights": False}, "look like full weights.*combined_weights=True"),
    (WIDE, BRR | {"replicates": WIDE[REPS] * 100}, "sum to 100 times"),
    (WIDE, BRR | {"replicates": WIDE[["w", "w"]]}, "all equal the weights"),
    (WIDE, {"joint_probabilities": JOINT[1:]}, r"8 by 8 .* shape is \(7, 8\)"),
    (WIDE, {"joint_probabilities": "pi"}, "matrix of numbers"),
    (WIDE, {"joint_probabilities": pd.DataFrame(JOINT, WIDE.index[::-1])}, "another order"),
    (WIDE, joint_with(0, (0, 1), (1, 0)), "above 0 .* rows 'a', 'b' is 0"),
    (WIDE, joint_with(np.nan, (0, 1)), "is nan"),
    (WIDE, joint_with(1.5, (0, 0)), "at most 1"),
    (WIDE, joint_with(0.02, (0, 1)), "symmetric"),
    (WIDE, joint_with(0.2, (0, 1), (1, 0)), "cannot exceed"),
    (WIDE, joint_with(0.9, (0, 0), (1, 1)), "cannot be below"),
    (WIDE, {"weights": "w", "joint_probabilities": JOINT}, "not 1 over the diagonal .* 7 rows"),
]


@pytest.mark.parametrize(("frame", "arguments", "message"), ERRORS, ids=[row[2] for row in ERRORS])
def test_errors(frame, arguments, message):
    with pytest.raises(DataError, match=message):
        SurveyDesign(frame, **arguments)


def test_a_negative_variance_is_an_error():
    with pytest.raises(DataError, match="negative variance"):
        variance(joint_probabilities=np.where(np.eye(8), 0.1, 0.001))


def test_average_needs_another_stratum_in_the_domain():
    design = SurveyDesign(ONE_CLUSTER, **STAGED, lonely="average")._design
    within = (FRAME[["s"]] == "s").to_numpy()
    with pytest.raises(DataError, match="nothing to average"):
        design.covariance(within * 1.0, within)
