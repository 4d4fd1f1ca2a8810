"""Many fits on any ``concurrent.futures`` executor, kept as they finish."""

from tfrcore.campaigns.batch import Batch, fit_each
from tfrcore.campaigns.calibration import Calibration, calibrate
from tfrcore.campaigns.resampling import Bootstrap, bootstrap

__all__ = ["Batch", "Bootstrap", "Calibration", "bootstrap", "calibrate", "fit_each"]
