"""What users stored opens whole. Never regenerate a file in stored/: it stands for theirs."""

import gzip
import io
import lzma
import pickle
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stored_catalogue
from matplotlib.figure import Figure
from populations import EVERY, TERMS, each

import integrativefpm as fpm

STORED = Path(__file__).parent


@cache
def format_1():
    return pickle.loads(lzma.decompress((STORED / "everything_v1.pickle.xz").read_bytes()))


def round_trip(value):
    """A copy, from a pickle that names no module but the one for the stored form, and NumPy."""
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add("numpy" if module.startswith("numpy") else module)
            return super().find_class(module, name)

    copy = Recorder(io.BytesIO(pickle.dumps(value))).load()
    assert named <= {"integrativefpm._stored", "numpy"}
    return copy


def figures_in(text):
    """The numbers with a decimal point. A summary may be reworded, but must keep them all."""
    return set(re.findall(r"\d+\.\d+", str(text)))


@cache
def catalogue(release):
    return pickle.loads(lzma.decompress((STORED / f"catalogue_{release}.pickle.xz").read_bytes()))


@pytest.mark.parametrize(
    ("release", "name"), [(own, name) for own in ("1.0", "1.1") for name in catalogue(own)]
)
def test_whatever_a_release_stored_opens_whole(release, name):
    if release == "1.0" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip(
            "format 1 holds pandas' own pickles, and pandas 2 cannot open those of pandas 3"
        )
    fresh, used, expected = catalogue(release)[name]
    asked = list(expected)
    if name.startswith("lazy"):  # a stored result does not hold its lazy table
        asked = [question for question in asked if question != "subgroups"]
    elif name.endswith(("paper", "bootstrap")):  # the other answers are the analytic fit's
        asked = asked[:3]
    opened = [(pickle.loads(fresh), asked[:1]), (round_trip(pickle.loads(used)), asked)]
    for value, own in opened:
        questions = stored_catalogue.questions(value)
        for question in own:
            found = np.array(questions[question](), dtype=float)
            assert found == pytest.approx(np.array(expected[question]), 1e-9, nan_ok=True), question


def test_results_of_format_1_open():
    with gzip.open(STORED / "results_v1.pickle.gz") as file:
        stored = pickle.load(file)
    for fit, by_zone, weights in stored:
        assert f"{fit.est:#.7g}" in str(fit.summary())
        np.testing.assert_allclose(fit.by("zone")[["est", "se"]], by_zone)
        np.testing.assert_allclose(fit.balance().weighted, weights)


@pytest.mark.parametrize("name", format_1()["fits"])
def test_every_estimator_and_reference_of_format_1_opens_and_is_stored_again(name):
    old, figures, by_zone, summary = format_1()["fits"][name]
    for fit in (old, round_trip(old)):
        assert figures_in(fit.summary()) >= figures_in(summary)
        np.testing.assert_array_equal(fit.to_frame()[["est", "se", "v1", "v2"]], figures)
        np.testing.assert_allclose(fit.by("zone")[["est", "se"]], by_zone, rtol=1e-10)
    plots = {"Comparison": ["plot"], "Results": []}.get(name, ["plot_balance", "plot_weights"])
    for plot in plots + ["plot_overlap", "plot_path", "plot_cv"] * (name == "integrative_fpm"):
        assert getattr(old, plot)(ax=Figure().subplots()).has_data()


def test_references_and_settings_of_format_1_open():
    stored = format_1()
    nonprob = pd.DataFrame(stored["nonprob"])
    for reference, se in stored["references"].values():
        for prob in (reference, round_trip(reference)):
            assert fpm.calibration(f"y ~ {TERMS}", nonprob, prob).se == pytest.approx(se, rel=1e-10)
    for r_result, *settings in (stored["others"], round_trip(stored["others"])):
        assert r_result.est == r_result.result.est
        assert settings == [fpm.Penalty("mcp", folds=3), fpm.Bootstrap(7), fpm.Estimate(1.0, 0.5)]


@each(EVERY)
def test_every_estimator_survives_a_round_trip(pair, estimator):
    fit = estimator(f"yes ~ {TERMS}", **pair)
    copy = round_trip(fit)
    assert str(copy.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(copy.by("zone"), fit.by("zone"))


INDEXES = {
    "text": lambda n: pd.Index([f"r{i}" for i in range(n)], name="id"),
    "two levels": lambda n: pd.MultiIndex.from_arrays([["a"] * n, range(n)], names=["w", "i"]),
    "times": lambda n: pd.DatetimeIndex(list(pd.date_range("2020", periods=n, tz="Europe/Rome"))),
    "periods": lambda n: pd.period_range("2020-01", periods=n, freq="D"),
}


@pytest.mark.parametrize("index", INDEXES)
def test_the_index_and_every_type_of_column_survive(pair, index):
    def dressed(frame):
        return frame.assign(
            band=pd.cut(frame.a, [-9, 0, 9]),
            arrow=frame.kind.astype("string[pyarrow]").mask(frame.c > 2),
            nullable=frame.zone.astype("Int64").mask(frame.c > 2),
            truth=(frame.b > 0).astype("boolean").mask(frame.c > 2),
            order=pd.Categorical(frame.kind, ["r", "q", "p"], ordered=True),
        ).set_axis(INDEXES[index](len(frame)))

    fit = fpm.ipw("y ~ a", dressed(pair["nonprob"]), dressed(pair["prob"]), weights="weight")
    copy = round_trip(fit)
    pd.testing.assert_series_equal(copy.weights, fit.weights)
    for column in ("band", "arrow", "nullable", "truth", "order"):
        pd.testing.assert_frame_equal(copy.by(column), fit.by(column))


def test_outcomes_share_their_arrays(pair):
    rng = np.random.default_rng(0)
    wide = [f"x{i}" for i in range(60)]
    nonprob, prob = (
        pair[name].join(
            pd.DataFrame(rng.normal(size=(len(pair[name]), 60)), pair[name].index, wide)
        )
        for name in ("nonprob", "prob")
    )
    outcomes = " + ".join(f"I(y + {i} * a)" for i in range(10))
    fits = fpm.calibration(f"{outcomes} ~ {' + '.join(wide)}", nonprob, prob, weights="weight")
    assert len(pickle.dumps(fits)) < 1.2 * len(pickle.dumps(next(iter(fits.values()))))


def test_a_later_format_is_refused():
    with pytest.raises(fpm.DataError, match="Upgrade"):
        fpm._stored.load(fpm._stored.FORMAT + 1, None)


def test_margins_by_interval_survive(pair):
    nonprob, prob = (
        pair[name].assign(band=lambda t: pd.cut(t.a, [-9, 0, 9])) for name in ("nonprob", "prob")
    )
    margins = fpm.Totals({"band": prob.groupby("band", observed=True).weight.sum()})
    fits = [fpm.calibration("y ~ band", nonprob, own) for own in (margins, round_trip(margins))]
    assert fits[0].est == fits[1].est


def test_format_2_opens():
    stored = pickle.loads(lzma.decompress((STORED / "everything_v2.pickle.xz").read_bytes()))
    for value, text in stored["shown"]:
        shown = value.summary() if hasattr(value, "summary") else value
        assert figures_in(shown) >= figures_in(text)
    rows = pd.DataFrame(stored["rows"])
    for fit, by_zone, weights in stored["fits"]:
        np.testing.assert_allclose(fit.by("zone")[["est", "se"]], by_zone, rtol=1e-9)
        np.testing.assert_allclose(fit.weights_for(rows), weights, rtol=1e-9)
    panel, shares = stored["panel"]
    np.testing.assert_allclose(panel.shares("count")[["est", "se"]], shares, rtol=1e-9)


def test_true_and_one_stay_apart(pair):
    mixed = np.resize(np.array([1, True, "a", None, 0, False], dtype=object), len(pair["nonprob"]))
    panel = fpm.weigh("~ a", **pair | {"nonprob": pair["nonprob"].assign(mixed=mixed)})
    assert list(map(repr, round_trip(panel)._frame.mixed)) == list(map(repr, mixed))


def test_a_new_process_opens_classes_that_load_on_first_use(pair):
    panel = fpm.weigh("~ a", **pair)
    areas = fpm.mrp("y ~ a", **pair, area="kind")
    code = "import pickle, sys; print(*pickle.load(sys.stdin.buffer), sep='|', end='')"
    values = [panel.tabulate(["kind"]), panel, panel.audit({"b": 0.0}), areas]
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(values), capture_output=True
    )
    assert done.stdout.decode() == "|".join(map(str, values)), done.stderr
