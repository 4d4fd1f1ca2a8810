import errno
import json
import os
import zlib

import pytest

from tests.campaigns.chores import lingering, run, square, squares
from tfrcore import InputError, TfrWarning
from tfrcore.campaigns.runner import Campaign, Task
from tfrcore.campaigns.store import Store


@pytest.fixture
def path(tmp_path):
    run(squares(3), checkpoint=tmp_path / "fits.jsonl", size=5)
    return tmp_path / "fits.jsonl"


def line(**fields):
    return json.dumps({**fields, "crc32": zlib.crc32(json.dumps(fields).encode())}) + "\n"


def test_a_file_written_as_the_docs_describe_version_1_resumes(tmp_path):
    path = tmp_path / "old.jsonl"
    path.write_text(
        line(format="tfrcore campaign", version=1, tfrcore="0.0.1", settings={"seed": 1})
        + line(task="task 1", input=None, result={"square": "kept"}, warnings=[])
    )
    fits = run(squares(3), checkpoint=path).fits
    assert [fit["square"] for fit in fits.values()] == [0, "kept", 4]


def test_a_file_cut_at_any_byte_keeps_its_whole_lines(path):
    whole = path.read_bytes()
    for size in range(whole.index(b"\n") + 1, len(whole)):
        path.write_bytes(whole[:size])
        assert len(Store(path).records) == whole[:size].count(b"\n") - 1
    run(squares(3), checkpoint=path, size=5)
    assert path.read_bytes() == whole


def test_a_campaign_can_grow_and_shrink(path):
    assert run(squares(5), checkpoint=path, size=5).fits["task 4"] == square(4)
    assert list(run(squares(2), checkpoint=path, size=5).fits) == ["task 0", "task 1"]
    assert len(Store(path).records) == 5


def test_a_drawn_seed_is_taken_from_the_file(tmp_path):
    first = run(squares(1), checkpoint=tmp_path / "fits", seed=None)
    assert Campaign(None, tmp_path / "fits").seed == first.seed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 6}, "size was 5 and is now 6"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"tasks": {"task 1": Task(dict, "other data")}}, "task 1: its input was None"),
    ],
)
def test_other_settings_are_refused(path, change, message):
    path.write_bytes(before := path.read_bytes() + b'{"torn')
    with pytest.raises(InputError, match=message):
        run(**{"tasks": squares(4), "checkpoint": path, "size": 5, **change})
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"square": 4', b'"square": 5', "damaged in line 4"),
        (b'{"task": "task 0"', b"\xff\x00", "damaged in line 2"),
        (b'"size": 5', b'"size": 6', "damaged in line 1"),
        (b'"version": 1', b'"version": 2', "format version 2"),
        (b'{"format"', b"logmb,logW,d\n", "not a campaign's file"),
        (b"\n", b" ", "not a campaign's file"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_left_alone(path, old, new, message):
    path.write_bytes(damaged := path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        run(squares(3), checkpoint=path, size=5)
    assert path.read_bytes() == damaged


def test_a_full_disk_stops_the_campaign_and_keeps_the_fits(path, monkeypatch):
    def full(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 9)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(InputError, match="No space left"):
            run(squares(5), checkpoint=path, size=5)
    assert len(Store(path).records) == 3
    assert run(squares(5), checkpoint=path, size=5).fits == run(squares(5)).fits


def test_a_second_writer_is_refused_until_the_first_is_killed(path, tmp_path):
    (started := tmp_path / "started").mkdir()
    program = (
        "from tests.campaigns.chores import *; "
        f"run({{'slow': Task(partial(linger, {str(started)!r}))}}, None, {str(path)!r}, size=5)"
    )
    with lingering(program, started):
        before = path.read_bytes()
        with pytest.raises(InputError, match="Another run is writing"):
            run(squares(5), checkpoint=path, size=5)
        assert len(run(squares(3), checkpoint=path, size=5).fits) == 3  # which only reads
        assert path.read_bytes() == before
    assert len(run(squares(5), checkpoint=path, size=5).fits) == 5
    assert sorted(tmp_path.iterdir()) == [path, started]


def test_fits_that_another_writer_added_meanwhile_are_not_repeated(path):
    late = Campaign(1, path)
    run(squares(5), checkpoint=path, size=5)
    late.run(squares(6), {"size": 5}, None, progress=False)
    assert path.read_text().count("\n") == 1 + 6


def test_a_file_system_without_locks_gets_a_warning(path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("fcntl.lockf", no_locks)
    with pytest.warns(TfrWarning, match="cannot lock"):
        assert len(run(squares(4), checkpoint=path, size=5).fits) == 4
