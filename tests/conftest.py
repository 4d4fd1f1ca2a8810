import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    if "TFRCORE_DATA" not in os.environ:
        pytest.skip("needs the ALFALFA-SDSS tables: set TFRCORE_DATA to their folder")
    return Path(os.environ["TFRCORE_DATA"])


@pytest.fixture(scope="session")
def require():
    """Skip a test that lacks a tool. In CI, which installs them all, fail it instead."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("TFRCORE_REQUIRE_ALL") else pytest.skip)(reason)

    return check
