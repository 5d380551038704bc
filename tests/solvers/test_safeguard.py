"""The safeguard, on a factor of which the path has chosen one level."""

import numpy as np
import pytest

from integrativefpm._solvers.cells import Cells
from integrativefpm._solvers.losses import GAUSSIAN
from integrativefpm._solvers.selection.safeguard import rebalance


@pytest.mark.parametrize(("baseline_rows", "added"), [(6, [2, 3]), (900, [])])
def test_a_baseline_level_that_nonprob_lacks_brings_in_its_whole_term(baseline_rows, added):
    """The baseline is 3% of the population, and either 0.02% or 3% of nonprob."""
    shares, dummies = np.array([0.03, 0.37, 0.3, 0.3]), np.eye(4)[:, 1:]
    standard = (dummies - shares[1:]) / np.sqrt(shares * (1 - shares))[1:]
    x = np.asfortranarray(np.column_stack([np.ones(4), standard]))
    counts = np.array([baseline_rows, 12_000, 9000, 9000.0])
    cells = Cells(tuple("abcd"), GAUSSIAN, x, counts, np.zeros(4), x, 6e5 * shares, 3000 * shares)
    found = rebalance(cells, np.array([0, 1]), np.ones(4, bool), np.array([0, 1, 1, 1]))
    assert found.tolist() == added
