import shutil

import pytest

from tests.cuda.emulation import emulated_cuda
from tfrcore.backends import backend_status


@pytest.fixture(
    params=[
        "numpy",
        "numba",
        pytest.param("emulated", marks=pytest.mark.emulated),
        pytest.param("cuda", marks=pytest.mark.gpu),
    ]
)
def backend(request, require):
    """The name of each backend in turn. CUDA comes twice: emulated, and on a real device."""
    if request.param == "emulated":
        require(shutil.which("g++"), "needs g++")
        with emulated_cuda():
            yield "cuda"
        return
    if request.param == "cuda" and (reason := backend_status()["cuda"]):
        pytest.skip(reason)
    yield request.param


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave the options on the NumPy backend, which is slow by design, to .ci/run."""
    for item in items:
        backend = getattr(item, "callspec", None) and item.callspec.params.get("backend")
        if backend == "numpy" and item.path.name != "test_plain_models.py":
            item.add_marker(pytest.mark.slow)
