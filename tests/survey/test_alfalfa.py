"""ALFALFA-SDSS at nested cuts, against an independent code's fits of the same galaxies."""

import re
import shlex
from pathlib import Path

import pytest

import tfrcore as tfr
from tfrcore.cli import main
from tfrcore.fitting.maximum import find_peak
from tfrcore.fitting.prior import Posterior

PAGE = Path(__file__).parents[2] / "docs" / "catalogs.md"

# Offset: galaxies, then gamma, beta and r_1, then gamma and beta with outliers.
FLUX_CUTS = {
    0.0: (15_781, (10.369, 3.34, 0.98), (10.356, 3.22)),
    0.15: (9_145, (10.351, 3.14, 1.09), (10.349, 3.14)),
    0.3: (4_761, (10.345, 2.98, 1.22), (10.345, 2.99)),
}
STEP_CUTS = {6.0: (10.332, 3.30), 6.2: (10.304, 3.02)}
LAST_DIGIT = {"gamma": 0.001, "beta": 0.01, "r_1": 0.01}
# Where the other parameters start, to save time.
ROUGHLY = {"sigma_m": 0.1, "sigma_w": 0.05, "v_star": 0.5, "alpha": -1.45, "r_0": 0.0, "r_1": 1.1}
ROUGHLY |= {"sigma_r": 0.52, "f_out": 0.14, "sigma_out": 0.12}


@pytest.fixture(scope="module")
def survey(data_dir, tmp_path_factory):
    """The catalogue that the page's own command makes from the published tables."""
    command = re.search(r"^tfrcore (prepare .*)", PAGE.read_text().replace("\\\n", ""), re.M)[1]
    path = tmp_path_factory.mktemp("survey") / "alfalfa-sdss.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(data_dir / "raw")
        assert main([*shlex.split(command), "--output", str(path)]) == 0
    return tfr.read_catalog(path)


def assert_fit(survey, selection, expected, options=()):
    catalog = survey[selection.keeps(survey)]
    like = tfr.Likelihood(catalog, selection=selection, options=options, threads=1)
    posterior = Posterior(like, None)
    start = ROUGHLY | dict(zip(LAST_DIGIT, expected, strict=False))
    peak = find_peak(posterior, {k: x for k, x in start.items() if k in like.names}, precise=False)
    best = dict(zip(like.names, posterior.prior.from_cube(peak.point), strict=True))
    assert peak.converged
    for (name, digit), value in zip(LAST_DIGIT.items(), expected, strict=False):
        assert best[name] == pytest.approx(value, abs=digit), name


@pytest.mark.parametrize("offset", FLUX_CUTS)
def test_the_flux_limit_keeps_the_reference_rows(survey, offset):
    assert tfr.HIFluxLimit(offset).keeps(survey).sum() == FLUX_CUTS[offset][0]


@pytest.mark.parametrize("offset", FLUX_CUTS)
def test_fits_with_selection_on_flux(survey, offset):
    assert_fit(survey, tfr.HIFluxLimit(offset), FLUX_CUTS[offset][1])


@pytest.mark.parametrize("offset", FLUX_CUTS)
@pytest.mark.slow
def test_fits_with_selection_on_flux_and_outliers(survey, offset):
    assert_fit(survey, tfr.HIFluxLimit(offset), FLUX_CUTS[offset][2], tfr.Outliers())


@pytest.mark.parametrize("limit", STEP_CUTS)
def test_fits_above_raised_steps_in_mass(survey, limit):
    assert_fit(survey, tfr.MassLimit(limit), STEP_CUTS[limit])
