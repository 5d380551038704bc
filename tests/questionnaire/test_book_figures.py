"""The book's figures, bases and marks, against `Weighted`, algebra and counts."""

import numpy as np
import pandas as pd
import pytest
from populations import TERMS, sampled
from questionnaires import equally_weighted, totals
from scipy import stats

import integrativefpm as fpm
from integrativefpm import Question
from integrativefpm._questionnaire import crosstab, group_means
from integrativefpm._questionnaire.marks import gap_variances, significantly_higher

PAIR = sampled(0)[0]
RNG, ROWS = np.random.default_rng(0), len(PAIR["nonprob"])
FRAME = PAIR["nonprob"].assign(
    scale=lambda t: np.where(RNG.random(ROWS) < 0.1, 9, t.y.round().clip(1, 5)),
    high=lambda t: t.scale.isin([4, 5]),
    voters=lambda t: t.y.where(t.yes == 1),
    tiny=np.where(np.arange(ROWS) < 12, "few", "many"),
    w=RNG.uniform(0.5, 3, ROWS),
    **{f"m_{i}": 1 * (RNG.random(ROWS) < chance) for i, chance in enumerate([0.6, 0.5, 0.2])},
)
FRAME.attrs = {"value_labels": {"scale": {9: "Don't know"}}}
PANEL = fpm.weigh(f"~ {TERMS}", FRAME, PAIR["prob"], weights="weight")
OWN = fpm.Weighted.from_weights(FRAME, "w")
OPTIONS = ["m_0", "m_1", "m_2"]
SCALE = Question("scale", nets={"High": [4, 5]}, scores={i: i for i in range(1, 6)})
FIGURES = ["est", "se", "ci_low", "ci_high", "n", "thin"]


def assert_same(found, expected):
    np.testing.assert_allclose(*(x[FIGURES].astype(float) for x in (found, expected)), atol=1e-10)


@pytest.mark.parametrize("most_totals", [0, 300])
@pytest.mark.parametrize("by", ["kind", "tiny"])
@pytest.mark.parametrize("where", [None, "a > -0.5"])
def test_every_row_is_the_estimate_that_weighted_gives(monkeypatch, most_totals, by, where):
    monkeypatch.setattr(group_means, "_MOST_TOTALS", most_totals)
    book = PANEL.tabulate([SCALE, "voters", OPTIONS], by, where=where).to_frame()
    book = book[book.by == by].set_index(["question", "answer"]).sort_index(kind="stable")
    for row, y in {
        ("scale", "High"): "high",
        ("scale", "Don't know"): "scale == 9",
        ("scale", "Mean"): "scale",
        ("voters", "Mean"): "voters",
        ("m", "m_1"): "m_1",
    }.items():
        assert_same(book.loc[[row]], PANEL.mean(y, by, where=where))


@pytest.mark.parametrize("size", [10, ROWS // 8])
def test_clusters_count_in_the_errors_and_in_the_effective_base(size):
    house = np.arange(ROWS) // size
    panel = fpm.weigh("~ a", FRAME, PAIR["prob"], weights="weight", clusters=house)
    book = panel.tabulate([SCALE], "kind").to_frame()
    assert_same(book.query("answer == 'Mean'")[1:], panel.mean("scale", "kind"))
    frame = book.query("answer == 'High'")
    assert_same(frame[1:], panel.mean("high", "kind"))
    sums = panel.weights.groupby(house).sum()
    assert frame.effective_n.iloc[0] == pytest.approx(sums.sum() ** 2 / (sums**2).sum())


def test_the_bases_are_the_count_the_sum_of_weights_and_kishs_size():
    frame = PANEL.tabulate([Question("scale", where="yes == 1", exclude=[9])], "zone").to_frame()
    used = PANEL.weights[(FRAME.yes == 1) & (FRAME.scale != 9)]
    by_zone = used.groupby(FRAME.zone)
    found = frame.query("by == 'zone' and answer == 3")
    np.testing.assert_array_equal(found.n, by_zone.size())
    np.testing.assert_allclose(found.weighted_n, by_zone.sum())
    np.testing.assert_allclose(
        found.effective_n, by_zone.sum() ** 2 / (used**2).groupby(FRAME.zone).sum()
    )


def test_nested_columns_are_the_crossed_subgroups():
    frame = PANEL.tabulate(["voters"], ["kind", ("kind", "zone")]).to_frame()
    assert_same(frame.query("by == 'kind × zone'"), PANEL.mean("voters", ["kind", "zone"]))
    assert list(PANEL.tabulate(["yes"], ("kind", "zone")).to_frame().by.unique()[1:]) == [
        "kind",
        "zone",
    ]


def test_a_grid_has_the_figures_of_its_columns():
    grid = PANEL.tabulate([Question(OPTIONS, "grid", scores={0: 0, 1: 10})], "kind").to_frame()
    assert grid.question.nunique() == 1
    for name in OPTIONS:
        own = grid[(grid["item"] == name) & (grid.by == "kind")]
        assert_same(own[own.statistic == "share"], PANEL.shares(name, "kind"))
        np.testing.assert_allclose(
            own[own.statistic == "mean"].se, 10 * PANEL.mean(name, "kind").se
        )


@pytest.mark.parametrize("most_totals", [0, 300])
def test_overlapping_columns_have_the_covariance_of_their_residuals(monkeypatch, most_totals):
    seen = []
    monkeypatch.setattr(group_means, "_MOST_TOTALS", most_totals)
    monkeypatch.setattr(crosstab, "gap_variances", lambda *x: seen.append(x) or gap_variances(*x))
    OWN.tabulate(["yes"], [OPTIONS])
    est, covariance, noise, _ = seen[0]
    shares = FRAME[OPTIONS].mul(FRAME.w, axis=0) / (FRAME.w @ FRAME[OPTIONS])
    means = FRAME.yes @ shares
    errors = shares * (FRAME.yes.to_numpy()[:, None] - means.to_numpy())
    np.testing.assert_allclose(est[1], means)
    np.testing.assert_allclose(covariance[1], errors.T @ errors * ROWS / (ROWS - 1))
    np.testing.assert_allclose(noise[1], shares.T @ shares * ROWS / (ROWS - 1))


def test_the_variance_of_a_gap_is_at_least_the_pooled_one():
    est, sizes = np.array([[0.2, 0.0]]), np.array([400, 50])
    covariance, noise = np.diag(est[0] * (1 - est[0]) / sizes)[None], np.diag(1 / sizes)[None]
    pooled = 80 / 450
    found = gap_variances(est, covariance, noise, np.array([True]))[0, 0, 1]
    assert found == pytest.approx(pooled * (1 - pooled) * (1 / 400 + 1 / 50))
    as_means = gap_variances(est, covariance, noise, np.array([False]))[0, 0, 1]
    assert as_means == pytest.approx(0.16 * 400 / 450 * (1 / 400 + 1 / 50))
    # The larger group is the one nearer to a half, so pooling would lower the variance.
    flipped = np.diag(est[0, ::-1] * (1 - est[0, ::-1]) / sizes)[None]
    assert gap_variances(est[:, ::-1], flipped, noise, np.array([True]))[0, 0, 1] == pytest.approx(
        0.16 / 50
    )


def test_a_gap_between_overlapping_groups_allows_for_their_covariance():
    est, noise = np.array([[0.5, 0.5]]), np.array([[[1 / 400, 1 / 500], [1 / 500, 1 / 500]]])
    covariance = np.array([[[3.0, 1.0], [1.0, 2.0]]])
    assert gap_variances(est, covariance, noise, np.array([True]))[0, 0, 1] == pytest.approx(3)
    floor = gap_variances(est, 0 * covariance, noise, np.array([True]))[0, 0, 1]
    assert floor == pytest.approx(0.25 * (1 / 400 - 1 / 500))


@pytest.mark.parametrize(
    ("p", "marked"),
    [([0.016, 0.024, 0.049], 3), ([0.016, 0.026, 0.03], 1), ([0.017, 0.018, 0.019], 0)],
)
def test_marks_follow_holms_steps(p, marked):
    est = np.column_stack([2 * stats.t.isf(np.array(p) / 2, 20), np.zeros(3)])
    higher = significantly_higher(est, np.full((3, 2, 2), 4.0), np.ones((3, 2, 2), bool), 20, 0.05)
    assert higher[:, 0, 1].tolist() == [True] * marked + [False] * (3 - marked)
    assert not higher[:, 1, 0].any()


@pytest.mark.parametrize(("yes", "marks"), [(36, ["B", "A"]), (35, ["", ""])])
def test_two_answers_are_one_test_of_two_proportions(yes, marks):
    # Against 25 of 60, z is 2.01 for 36 of 60, and 1.83 for 35.
    answers = np.repeat([1, 0, 1, 0], [yes, 60 - yes, 25, 35])
    poll = pd.DataFrame({"q": answers, "g": np.repeat(["a", "b"], 60), "w": 1.0})
    frame = fpm.Weighted.from_weights(poll, "w").tabulate(["q"], "g").to_frame()
    assert frame.higher_than.tolist() == ["", "", "", marks[0], marks[1], ""]


def test_thin_columns_and_nearly_equal_ones_are_not_tested():
    frame = PANEL.tabulate([SCALE], ["yes", "tiny"]).to_frame()
    assert frame.query("by == 'yes' and answer == 'High'").higher_than.tolist() == ["", "A"]
    assert frame.query("group == 'few'").thin.all()
    assert not frame.query("by == 'tiny'").higher_than.any()
    for extra, marked in ((29, False), (30, True)):
        inner = 1 * (np.arange(120) >= extra)
        panel = equally_weighted(q=inner, a=inner, b=[1])
        assert panel.tabulate(["q"], [["a", "b"]]).to_frame().higher_than.any() == marked


def test_false_marks_are_held_down_for_rare_answers_and_overlapping_columns():
    rng = np.random.default_rng(1)
    noise = pd.DataFrame(1 * (rng.random((ROWS, 80)) < 0.03), FRAME.index).add_prefix("q")
    frame = FRAME.join(noise).assign(
        small=np.arange(ROWS) < 60, inner=np.arange(ROWS) >= 40, all=True
    )
    book = fpm.Weighted.from_weights(frame, "w").tabulate(list(noise), ["small", ["inner", "all"]])
    figures = book.to_frame()
    rates = figures.higher_than.astype(bool).groupby([figures.by, figures.question]).any()
    assert rates.groupby("by").mean().max() < 0.1


def test_counted_rows_give_the_book_of_the_expanded_rows():
    rows = FRAME[["kind", "scale", "m_0", "m_1"]]
    counted = rows.value_counts().rename("n").reset_index()
    counted.attrs = rows.attrs
    margins = fpm.Totals({"kind": dict.fromkeys(FRAME.kind.unique(), 1e5)})
    books = [
        fpm.weigh("~ kind", table, margins, **more).tabulate([SCALE], ["kind", ["m_0", "m_1"]])
        for table, more in ((rows, {}), (counted, {"freq_weights": "n"}))
    ]
    pd.testing.assert_frame_equal(books[0].to_frame(), books[1].to_frame())
    assert books[0].to_html() == books[1].to_html()


def test_an_audit_widens_the_intervals_and_leaves_the_marks():
    audit = PANEL.audit({"m_0": 0.5, "m_1": 0.6, "m_2": 0.3})
    plain, wide = (own.tabulate([SCALE], "yes") for own in (PANEL, audit))
    assert "total-error interval" in wide.to_html() and "total-error" not in plain.to_html()
    plain, wide = plain.to_frame(), wide.to_frame()
    assert plain.higher_than.equals(wide.higher_than) and set(wide.interval) == {"total error"}
    assert_same(wide.query("by == 'yes' and answer == 'Mean'"), audit.mean("scale", "yes"))
    assert_same(wide.query("by == 'yes' and answer == 3"), audit.mean("scale == 3", "yes"))


def test_a_large_table_is_never_one_covariance_matrix(monkeypatch):
    panel = equally_weighted(pd.DataFrame({"q": np.arange(1200) % 40, "g": np.arange(1200) // 60}))
    widths, original = [], type(panel._calibration).totals

    def recorded(self, entries):
        widths.append(entries.width)
        return original(self, entries)

    monkeypatch.setattr(type(panel._calibration), "totals", recorded)
    book = panel.tabulate([Question("q", "single")], "g")
    assert max(widths) == 20 and totals(book) == pytest.approx(dict.fromkeys(range(40), 1 / 40))
