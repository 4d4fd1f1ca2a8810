"""The values that an earlier release gave, by another quadrature, still hold."""

import json

import numpy as np
import pytest

from tests.accuracy import released
from tests.accuracy.contract import allowance

STORED = json.loads(released.FIXTURE.read_text())


def marks(name):
    return pytest.mark.slow if name.endswith("curve dust") else ()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=marks(name)) for name in STORED["values"]]
)
def test_pointwise_is_as_released(name):
    like, stored = released.likelihood(name, STORED["columns"]), np.array(STORED["values"][name])
    error = like.pointwise(released.vectors(like.names)) - stored
    np.testing.assert_array_less(np.abs(error), allowance(stored))
