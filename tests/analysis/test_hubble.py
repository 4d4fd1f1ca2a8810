import json
from dataclasses import replace

import numpy as np
import pytest

import tfrcore as tfr
from tests.analysis.cheap import BRIEF, brief_chains
from tfrcore.analysis import hubble_constant
from tfrcore.simulation import simulate

pytestmark = brief_chains


@pytest.fixture(scope="module")
def zero_point(sample_c):
    limit, mpc = tfr.MassLimit(7.0), np.random.default_rng(1).uniform(10, 40, 5000)
    mock = simulate(5000, 2, d=2 * np.log10(mpc), selection=limit)
    return sample_c.replace(catalog=mock, selection=limit)


@pytest.mark.parametrize("truth", [67, 74])
def test_mocks_give_back_their_hubble_constant(sample_c, zero_point, truth):
    redshift = sample_c.replace(catalog=simulate(10_000, truth, H0=truth))
    result = hubble_constant(redshift, zero_point, seed=1, **BRIEF)
    assert result.samples.std() < 0.6
    assert abs(result.median - truth) < 3 * result.samples.std()
    assert json.loads(json.dumps(result.to_dict()))["H0"]["median"] == pytest.approx(result.median)
    assert f"H0 = {result.median:.2f}" in result.summary()


def test_the_assumed_value_cancels_and_a_wrong_one_is_noticed(sample_c, zero_point):
    catalog = replace(sample_c.catalog, d=sample_c.catalog.d + 2 * np.log10(70 / 85))
    redshift = sample_c.replace(catalog=catalog)
    result = hubble_constant(redshift, zero_point, 1, assumed=85, separate=["v_star"], **BRIEF)
    assert result.median == pytest.approx(70, abs=1.8)
    assert "v_star[zero_point]" in result.fit.names
    with pytest.raises(tfr.TfrWarning, match=r"made with H0 = 85\.0"):
        hubble_constant(redshift, zero_point)


def test_separate_slopes_are_refused(sample_c, zero_point):
    with pytest.raises(tfr.InputError, match="one slope"):
        hubble_constant(sample_c, zero_point, separate="beta")
