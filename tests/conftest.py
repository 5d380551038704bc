from pathlib import Path

import pytest
from populations import sampled

import integrativefpm as fpm

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "real_data"


@pytest.fixture(scope="session")
def real():
    """Statistics Poland's job vacancies, from nonprobsvy, as an estimator's keyword arguments."""
    if not REAL_DATA.exists():
        pytest.skip("the real data are not beside this checkout")
    return {
        "formula": "single_shift ~ private + size + nace + region",
        "nonprob": fpm.read_table(REAL_DATA / "admin.csv"),
        "prob": fpm.read_table(REAL_DATA / "jvs.csv"),
        "weights": "weight",
    }


@pytest.fixture
def pair():
    return sampled(0)[0]
