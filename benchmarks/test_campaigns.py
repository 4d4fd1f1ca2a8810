"""Fits per minute in a calibration: the dual model, on mocks of 10,000 galaxies of sample C."""

import pytest

from tfrcore.campaigns import calibrate
from tfrcore.campaigns.workers import local_workers
from tfrcore.cpus import available_cpus

MOCKS = 20


@pytest.mark.benchmark(group="campaign")
@pytest.mark.filterwarnings("ignore::tfrcore.TfrWarning")
@pytest.mark.parametrize("workers", [1, 2])
def test_fits_per_minute(benchmark, workers):
    if workers > available_cpus():
        pytest.skip(f"needs {workers} CPUs")
    with local_workers(workers) as executor:
        settings = {"executor": executor, "progress": False}
        calibrate(workers, 0, steps=5, **settings)  # starts the workers and loads their kernels
        result = benchmark.pedantic(calibrate, (MOCKS, 1), settings, rounds=1)
    assert len(result.fits) == MOCKS
    if benchmark.stats:
        rate = benchmark.extra_info["fits_per_minute"] = 60 * MOCKS / benchmark.stats["mean"]
        print(f"{workers} workers: {rate:.1f} fits per minute")
