import platform
import re
import sys

import numpy as np
import pytest
from numba import njit
from scipy.special import erfcx

import tfrcore as tfr
from tfrcore import backends
from tfrkernels.numba import functions, lanes
from tfrkernels.numba.curves import sum_curves
from tfrkernels.numba.direct import sum_blocks
from tfrkernels.numpy import NumpyBackend

CATALOG = tfr.Catalog([6.0, 6.1], [0.0, -0.1], [4.0, 4.2])
THETA = [10.5, 3.33, 0.045]


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(backends, "_registry", dict(backends._registry))
    monkeypatch.setattr(backends, "_outcomes", {})


def likelihood(backend, **arguments):
    return tfr.Likelihood(CATALOG, "inverse", backend=backend, **arguments)


def test_a_backend_is_loaded_only_when_asked_for_and_says_why_it_cannot():
    calls = []

    def factory(threads, device):
        calls.append((threads, device))
        raise OSError("no licence")

    tfr.register_backend("costly", factory)
    likelihood("auto")
    assert not calls
    with pytest.raises(tfr.BackendUnavailableError, match="unavailable: no licence"):
        likelihood("costly:3", threads=2)
    assert calls == [(2, 3)]
    assert tfr.backend_status()["costly"] == "no licence"


def test_a_wrong_backend_is_refused():
    class Wrong(NumpyBackend):
        def totals(self, points, batch):
            return super().totals(points, batch) + 1e-4

    tfr.register_backend("wrong", lambda threads, device: Wrong())
    with pytest.raises(tfr.BackendUnavailableError, match="disagree"):
        likelihood("wrong")


def test_an_installed_package_offers_a_backend(tmp_path, monkeypatch):
    (tmp_path / "extra_backend.py").write_text(
        "from tfrkernels.numpy import NumpyBackend\nmake = lambda threads, device: NumpyBackend()"
    )
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tfrcore.backends]\nextra = extra_backend:make\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert likelihood("extra")(THETA) == likelihood("numpy")(THETA)


def test_without_numba_auto_warns_and_uses_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "tfrkernels.numba", None)
    with pytest.warns(tfr.TfrWarning, match="numba backend is passed over"):
        assert likelihood("auto", method="grid").backend == "numpy"


@pytest.mark.parametrize(
    ("name", "x", "exact", "tolerance"),
    [
        ("quick_exp", np.linspace(-40, 1, 1600), np.exp, 2e-8),
        ("precise_exp", np.linspace(-70, 70, 1600), np.exp, 1e-13),
        ("log", np.geomspace(2, 1e300, 1600), np.log, 2e-12),
        ("quick_scaled_tail", np.geomspace(1e-4, 1e6, 1600), lambda z: erfcx(z / 2**0.5) / 2, 2e-8),
        ("precise_scaled_tail", np.linspace(0, 11, 1600), lambda z: erfcx(z / 2**0.5) / 2, 1e-13),
    ],
)
def test_the_vector_functions(name, x, exact, tolerance):
    function, load, store = getattr(functions, name), lanes.load, lanes.store

    @njit
    def apply(x, out):
        for j in range(0, len(x), 16):
            store(out, (j,), function(load(x, (j,))))

    apply(x, out := np.empty_like(x))
    np.testing.assert_allclose(out, exact(x), rtol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "method"), [(sum_blocks, "direct"), (sum_curves, "grid")])
def test_the_kernels_are_vectorised_and_call_no_libm(kernel, method):
    likelihood("numba", method=method)(THETA)
    fresh = njit(**lanes.OPTIONS)(kernel.py_func)  # code from the cache cannot be inspected
    fresh.compile(kernel.signatures[0])
    assembly = fresh.inspect_asm(kernel.signatures[0])
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    packed, scalar = (
        (r"(mul|fn?madd\d+)pd", r"(mul|fn?madd\d+)sd") if x86 else (r"fm\w+.*\.2d", r"fmul\s+d")
    )
    assert len(re.findall(packed, assembly)) > max(100, 5 * len(re.findall(scalar, assembly)))
    assert not re.search(r"\b_?(exp|exp2|log|erfc|pow)\b", assembly)
