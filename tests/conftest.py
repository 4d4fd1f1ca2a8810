import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    if "TFRCORE_DATA" not in os.environ:
        pytest.skip("needs the ALFALFA-SDSS tables: set TFRCORE_DATA to their folder")
    return Path(os.environ["TFRCORE_DATA"])
