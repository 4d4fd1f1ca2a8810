"""Keeping machine code on disk, in a folder that a whole cluster may share.

Numba numbers a function's files in the order of their writing, so writers that race can leave one
CPU's code under another's key. It also runs whatever it reads. Here each key has files of its own,
and their contents carry a checksum.
"""

import hashlib
import pickle
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from tfrkernels import cutoff, lattices, optional, plans, tables


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, which a damaged file or a full disk does not stop."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _FilesByKey(self.cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if it has to be compiled."""
        # Numba would first import all that it can compile, which takes longer than a fit.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, or warn that it cannot be kept."""
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            warn_of_no_cache(str(error.strerror))


class _FilesByKey:
    """Stores code by Numba's key, which holds the signature and the CPU's name and features."""

    def __init__(self, folder: str, stem: str) -> None:
        self._folder, self._stem = folder, stem

    def load(self, key: Any) -> Any:
        try:
            checksum, code = self._files(key).load(key)
            return pickle.loads(code) if checksum == _digest(code) else None
        except Exception:  # there is no entry, or a damaged one, which can raise anything
            return None

    def save(self, key: Any, compiled: Any) -> None:
        files, code = self._files(key), dumps(compiled)
        try:
            files.save(key, (_digest(code), code))
        except OSError:  # a full disk, which must leave another writer's entry as it is
            raise
        except Exception:  # saving reads the old index, which may be what was damaged
            files.flush()
            files.save(key, (_digest(code), code))

    def _files(self, key: Any) -> Any:
        name = _digest(repr((key, numba.__version__, _digest_of_sources())).encode())
        return IndexDataCacheFile(self._folder, f"{self._stem}.{name}", source_stamp=None)


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()[:16]


@cache
def _digest_of_sources() -> str:
    """Cover a kernel's helpers too: Numba watches only the function's own file."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    files += [Path(each.__file__ or "") for each in (plans, optional, tables, lattices, cutoff)]
    return _digest(b"".join(file.read_bytes() for file in files))


@cache
def warn_of_no_cache(reason: str) -> None:
    """Warn, once for each reason, that compiled code is not being kept."""
    warnings.warn(
        f"Compiled kernels cannot be kept ({reason}), so every process compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder to save those seconds.",
        stacklevel=1,
    )
