"""CUDA source compiled with g++ against emulator.h."""

import atexit
import ctypes
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

DTYPES = {"double": "f8", "double2": "c16", "long long int": "i8", "int": "i4", "bool": "?"}
# Control-flow protection would forbid the fibers' jumps between stacks.
FLAGS = ["-std=c++17", "-O3", "-shared", "-fPIC", "-fcf-protection=none", "-Wall", "-Werror"]


def under_address_sanitizer():
    return hasattr(ctypes.CDLL(None), "__asan_init")


class HostKernel:
    def __init__(self, library, name):
        self._launch = library[f"launch_{name}"]
        self._launch.restype = ctypes.c_bool
        describe = library[f"describe_{name}"]
        describe.restype = ctypes.c_char_p
        declared = re.search(r"\(\*\)\((.*)\)\]", describe().decode())[1].split(", ")
        self.parameters = [
            (np.dtype(DTYPES[text.removeprefix("const ").rstrip("*")]), text.endswith("*"))
            for text in filter(None, declared)
        ]  # (dtype, is it a pointer)

    def run(self, blocks, threads, values, backwards):
        """Run with arguments given as arrays of one element: a number, or an address."""
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        if not self._launch(addresses, *blocks, threads, backwards):
            raise RuntimeError("the threads of a block did not all reach the same barrier")


@cache
def compile_for_host(source):
    """Return the kernels by name. They are sanitized whenever the process is."""
    folder = Path(tempfile.mkdtemp(prefix="tfrcore-emulated-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    names = re.findall(r'extern "C" __global__ void (?:__launch_bounds__\(.*?\) )?(\w+)', source)
    exports = "".join(f"EXPORT_KERNEL({name})\n" for name in names)
    (folder / "kernels.cpp").write_text(f"{source}\n{exports}")

    flags = [*FLAGS, "-include", Path(__file__).with_name("emulator.h")]
    if under_address_sanitizer():
        flags += ["-fsanitize=address", "-g"]
    command = ["g++", *flags, "kernels.cpp", "-o", "kernels.so"]
    compiler = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if compiler.returncode:
        raise RuntimeError(compiler.stderr)
    # PyDLL holds the GIL, which keeps two Python threads from sharing the fibers.
    library = ctypes.PyDLL(str(folder / "kernels.so"))
    return {name: HostKernel(library, name) for name in names}
