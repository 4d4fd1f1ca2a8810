import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    if "TFRCORE_DATA" not in os.environ:
        pytest.skip("needs the ALFALFA-SDSS tables: set TFRCORE_DATA to their folder")
    return Path(os.environ["TFRCORE_DATA"])


@pytest.fixture
def sizes_of_calls(monkeypatch):
    """Watch a function, and return a list that gains `size` of each call's arguments."""

    def watch(owner, name, size):
        sizes, original = [], getattr(owner, name)

        def watched(*arguments, **keywords):
            sizes.append(size(*arguments))
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)
        return sizes

    return watch


@pytest.fixture(scope="session")
def require():
    """Skip a test that lacks a tool. In CI, which installs them all, fail it instead."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("TFRCORE_REQUIRE_ALL") else pytest.skip)(reason)

    return check
