"""Design matrices against patsy's on both samples stacked, and R's where the two differ."""

import numpy as np
import pandas as pd
import patsy
import pytest
from populations import sampled

from integrativefpm._samples.arguments import DataArguments
from integrativefpm._samples.prepare import prepare

PAIR = sampled(0, size=1500)[0]
FRAMES = [PAIR[name].assign(flag=lambda frame: frame.c > 0) for name in ("nonprob", "prob")]
STACKED = pd.concat(FRAMES, ignore_index=True).astype({"kind": object})


def matrix(terms):
    samples = prepare(f"y ~ {terms}", *FRAMES, DataArguments(weights="weight"))[0]
    cells = samples.cells
    x = np.vstack([cells.x_nonprob[samples.nonprob_cell], cells.x_prob[samples.prob_cell]])
    return pd.DataFrame(samples.centre + samples.scale * x, columns=cells.names)


def assert_same_columns(ours, theirs):
    theirs = np.asarray(theirs)
    assert ours.shape == theirs.shape
    gaps = np.abs(ours.to_numpy()[:, :, None] - theirs[:, None, :]).max(axis=0)
    assert sorted(gaps.argmin(axis=1)) == list(range(theirs.shape[1]))
    assert gaps.min(axis=1).max() < 1e-9


@pytest.mark.parametrize(
    "terms",
    [
        "1", "a + kind + flag", "kind * C(zone)", "kind:C(zone)", "a * kind", "a:kind",
        "a + a:kind", "a:b", "a:flag", "a:I(b > 0)", "kind / a", "(a + b + kind) ** 2 - a:b",
        "kind*flag*C(zone)", "C(kind, Treatment('q')) * a", "C(kind, Treatment(reference=2))",
        "C(kind, Sum)",
        "C(kind, Helmert)", "C(zone, Poly)", "C(kind, Diff)", "C(kind, levels=['r', 'p', 'q'])",
        "Q('a') + center(b) + standardize(c)", "bs(a, df=5)", "bs(a, df=4, degree=2):kind",
        "cr(a, df=4)", "np.log(a + 10) + I(a * b) + I(zone ** 2) + I(1e-3 * c)",
    ],
)  # fmt: skip
def test_agrees_with_patsy(terms):
    assert_same_columns(matrix(terms), patsy.dmatrix(terms, STACKED))


@pytest.mark.parametrize(
    ("in_r", "in_patsy"),
    [
        ("I(zone^2) + I(-a^2)", "I(zone ** 2) + I(-a ** 2)"),
        ("(a + b + c)^2", "(a + b + c) ** 2"),
        ("scale(a)", "standardize(a, ddof=1)"),
        ("factor(zone) + log(a + 10)", "C(zone) + np.log(a + 10)"),
        ("relevel(as.factor(kind), ref='r')", "C(kind, Treatment('r'))"),
        ("poly(a, 2, raw=TRUE)", "a + I(a ** 2)"),
        ("I(flag + (a > 0))", "I(1 * flag + 1 * (a > 0))"),
        ("I(kind == 'Q') + I(zone == '02')", "I(kind == 'q') + I(zone == 2)"),
        ("kind + a %in% kind", "kind / a"),
        (". - b - flag", "a + c + kind + zone"),
    ],
)
def test_r_habits(in_r, in_patsy):
    assert_same_columns(matrix(in_r), patsy.dmatrix(in_patsy, STACKED))


def test_poly_is_orthonormal_over_both_samples():
    q, r = np.linalg.qr(np.vander(STACKED.a, 3, increasing=True))
    np.testing.assert_allclose(matrix("poly(a, 2)").iloc[:, 1:], (q * np.sign(np.diag(r)))[:, 1:])


def test_columns_are_in_rs_order():
    """Main effects as written, then interactions, with the first factor varying fastest."""
    assert list(matrix("kind * C(zone) + a").columns) == [
        "Intercept", "kind[T.q]", "kind[T.r]", "C(zone)[T.1]", "C(zone)[T.2]", "a",
        "kind[T.q]:C(zone)[T.1]", "kind[T.r]:C(zone)[T.1]",
        "kind[T.q]:C(zone)[T.2]", "kind[T.r]:C(zone)[T.2]",
    ]  # fmt: skip
