"""Run pytest under AddressSanitizer: ``python -m tests.cuda.sanitize -m emulated tests/accuracy``.

The sanitizer has to be loaded before Python starts. It then guards NumPy's allocations, which
are the emulated device's memory, and the kernels are compiled with its checks.
"""

import os
import subprocess
import sys


def sanitized_environment():
    # Without libstdc++ from the start, the sanitizer aborts at the first C++ exception.
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    # Python frees little at exit, and the fibers do not report their stacks.
    options = "detect_leaks=0:detect_stack_use_after_return=0"
    return os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": options}


if __name__ == "__main__":
    # pytest's default capture would swallow the report of a fatal error.
    command = [sys.executable, "-m", "pytest", "--capture=sys", *sys.argv[1:]]
    os.execve(sys.executable, command, sanitized_environment())
