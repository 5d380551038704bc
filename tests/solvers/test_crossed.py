import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._solvers.calibration.crossed import Crossed


@pytest.mark.parametrize(("extra", "crossed"), [("", True), ("+ m0:m1", False), ("+ z", False)])
def test_products_by_codes_are_those_of_the_matrix(extra, crossed):
    rng, sizes = np.random.default_rng(0), [2, 3, 7, 11, 13, 17, 30]
    table = pd.DataFrame({f"m{i}": rng.integers(size, size=60_000) for i, size in enumerate(sizes)})
    table = table.astype("category").assign(z=rng.normal(size=len(table)))
    terms = " + ".join(table.columns[:-1])
    panel = fpm.weigh(f"~ {terms} {extra}", table, table[::3], weights=np.full(20_000, 50))
    np.testing.assert_allclose(panel.balance().std_diff_weighted, 0, atol=1e-9)
    cells = panel._calibration.samples.cells
    columns = np.delete(np.arange(len(cells.names)), [2, 9])
    products, x = cells.products(columns), cells.x_nonprob[:, columns]
    weights, coefs = rng.random(len(x)), rng.normal(size=len(columns))
    assert isinstance(products, Crossed) == crossed
    np.testing.assert_allclose(products.times(coefs), x @ coefs, atol=1e-9)
    np.testing.assert_allclose(products.totals(weights), weights @ x, atol=1e-7)
    np.testing.assert_allclose(products.gram(weights), x.T * weights @ x, atol=1e-6)
