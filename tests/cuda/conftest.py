import shutil

import pytest

from tests.cuda.emulation import emulated_cuda
from tfrcore.backends import backend_status


@pytest.fixture
def compiler(require):
    require(shutil.which("g++"), "needs g++")


@pytest.fixture
def machine(compiler):
    """An emulated computer with two GPUs."""
    with emulated_cuda(devices=2) as machine:
        yield machine


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.emulated),
        pytest.param("gpu", marks=pytest.mark.gpu),
    ]
)
def any_device(request):
    """Run a test under emulation, and again on a real GPU."""
    if request.param == "emulated":
        request.getfixturevalue("machine")
    elif reason := backend_status()["cuda"]:
        pytest.skip(reason)
