"""Run the real CUDA backend, and its own .cu files, without a GPU."""

import sys
from contextlib import contextmanager

import pytest

from tests.cuda.stand_in import Machine, make_cupy, make_fftpack
from tfrcore.backends import reset_backends


@contextmanager
def emulated_cuda(**hardware):
    """Put the stand-in in CuPy's place, and yield the `Machine` that it runs on."""
    machine = Machine(**hardware)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", make_cupy(machine))
        patch.setitem(sys.modules, "cupyx.scipy.fftpack", make_fftpack(machine))
        reset_backends()
        try:
            yield machine
        finally:
            reset_backends()
