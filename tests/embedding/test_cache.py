"""Compiled kernels on disk: damaged files, and a folder that unlike machines share."""

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import cpu_target

from tfrkernels.numba import caching
from tfrkernels.numba.launch import kernel


def first_doubled(values):
    return 2 * values[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_loaded(dtype=float):
    """Run the kernel as a new process would, and return whether it came from the cache."""
    compiled = kernel(first_doubled)
    assert compiled(np.array([21], dtype)) == 42
    return bool(compiled.stats.cache_hits)


DAMAGE = {
    "empty": lambda contents: b"",
    "truncated": lambda contents: contents[: len(contents) // 2],
    "zeroed": lambda contents: bytes(len(contents)),
    "a hole": lambda contents: contents[:100] + bytes(400) + contents[500:],
}


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(folder, files, damage):
    assert not is_loaded()
    (file,) = folder.rglob(files)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_writers_that_race_share_no_file(folder, monkeypatch):
    codegen = cpu_target.target_context.codegen()
    triple, name, features = codegen.magic_tuple()
    # In a race, each writer reads the index before any other has written it.
    monkeypatch.setattr(IndexDataCacheFile, "_load_index", lambda self: {})
    is_loaded(int)
    for cpu in (name, features), ("another", features), (name, features + ",+another"):
        monkeypatch.setattr(codegen, "magic_tuple", lambda cpu=cpu: (triple, *cpu))
        is_loaded()
    monkeypatch.setattr(numba, "__version__", "another")
    is_loaded()
    assert len(list(folder.rglob("*.nbc"))) == 5


def test_a_writer_on_a_full_disk_leaves_anothers_entry(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    files = caching._FilesByKey(str(tmp_path), "kernel")
    files.save("key", "code")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    with pytest.raises(OSError, match="No space"):
        files.save("key", "code")
    assert files.load("key") == "code"
