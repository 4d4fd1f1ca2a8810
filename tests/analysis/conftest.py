import pytest

from tfrcore.likelihood import Likelihood
from tfrcore.simulation import PAPER_LIMIT, simulate


@pytest.fixture(scope="session")
def sample_c():
    return Likelihood(simulate(10_000, 1), selection=PAPER_LIMIT, threads=1)
