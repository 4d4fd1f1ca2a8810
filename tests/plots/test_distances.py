import numpy as np
import pytest
from astropy.table import Table

import tfrcore as tfr
from tfrcore import plots

pytest.importorskip("matplotlib")


@pytest.fixture
def table():
    """Galaxies that are all 0.1 dex too near, and recede only at right ascensions below 12h."""
    rng = np.random.default_rng(1)
    ra, dec, z = rng.uniform(0, 360, 900), rng.uniform(0, 40, 900), rng.uniform(0.01, 0.05, 900)
    columns = {"RA": ra, "Dec": dec, "zcmb": z, "DM": 42.66 + 5 * np.log10(z)}
    return Table(columns | {"logdist": 0.1 + 0 * z, "Vpec": 300 * np.sign(180 - ra)})


def test_the_hubble_diagram_shows_the_residuals(table):
    top, bottom = plots.plot_hubble(table).axes
    cz, law = top.lines[0].get_data()
    np.testing.assert_allclose(law, 5 * np.log10(cz / 70) + 25, atol=0.01)
    np.testing.assert_allclose(bottom.collections[0].get_offsets()[:, 1], -0.5)


def test_the_sky_has_east_to_the_left(table):
    left, right = np.hsplit(plots.plot_velocities(table).axes[0].collections[0].get_array(), 2)
    assert (left.mean(), right.mean()) == pytest.approx((-300, 300))


def test_one_galaxy_can_be_drawn_and_none_is_refused(table):
    for plot in (plots.plot_hubble, plots.plot_velocities):
        plot(table[:1]).draw_without_rendering()
    table["zcmb"] = np.nan
    for plot in (plots.plot_hubble, plots.plot_velocities):
        with pytest.raises(tfr.InputError, match="redshifts"):
            plot(table)
