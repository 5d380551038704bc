import numpy as np
import pytest

from integrativefpm._solvers.linalg import product


@pytest.mark.parametrize("shape", [(), (1,), (6,), (40,)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("rows", "width"), [(0, 3), (100, 0), (5003, 51), (16_384, 2)])
def test_a_product_in_slices_is_the_product(shape, order, rows, width):
    rng = np.random.default_rng(0)
    left = rng.normal(size=(*shape, rows))
    right = np.asarray(rng.normal(size=(rows + 9, width)), order=order)[4 : 4 + rows]
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-9)
