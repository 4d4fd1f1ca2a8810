"""The file that keeps a campaign's finished fits. docs/clusters.md describes its format."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tfrcore.errors import InputError
from tfrcore.fitting.locking import sole_writer
from tfrcore.model.description import described
from tfrcore.version import __version__

FORMAT, FORMAT_VERSION = "tfrcore campaign", 1

Record = dict[str, Any]


class Store:
    """Lines of JSON that only grow: the campaign's settings, then one line for each fit.

    A line counts once its newline is written, so a kill or a full disk costs that line alone.
    Opening a store only reads it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._read()

    def _read(self) -> None:
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        *lines, torn = content.split(b"\n")
        self._torn_from = len(content) - len(torn) if torn else None
        self.settings: Record | None = None
        self.records: dict[str, Record] = {}
        if content:
            self.settings = self._header(lines[0] if lines else b"")["settings"]
            records = (self._record(line, number) for number, line in enumerate(lines[1:], 2))
            self.records = {record["task"]: record for record in records}

    @contextmanager
    def begun(self, settings: Record, inputs: Mapping[str, Any]) -> Iterator[None]:
        """Get ready to add fits. Refuse a file that is in use, or from other settings or inputs."""
        if self.settings is not None and inputs.keys() <= self.records.keys():
            self._check(settings, inputs)
            yield  # a finished campaign is only read
            return
        with sole_writer(self.path):
            self._read()  # another writer may have ended since
            self._prepare(settings, inputs)
            yield

    def _prepare(self, settings: Record, inputs: Mapping[str, Any]) -> None:
        if self.settings is not None:
            self._check(settings, inputs)
        try:
            if self.settings is None:
                self._create(settings)
            elif self._torn_from is not None:
                os.truncate(self.path, self._torn_from)
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}.") from error

    def add(self, record: Record) -> None:
        """Put a finished fit on the disk."""
        try:
            _write(self.path, "ab", record)
        except OSError as error:
            raise InputError(
                f"Cannot add to {self.path}: {error.strerror}. "
                "The fits in it are safe: mend that and run again."
            ) from error

    def _create(self, settings: Record) -> None:
        header = {"format": FORMAT, "version": FORMAT_VERSION, "tfrcore": __version__}
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        try:
            _write(draft, "wb", {**header, "settings": settings})
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _check(self, settings: Record, inputs: Mapping[str, Any]) -> None:
        changed = _differences(self.settings, settings) + [
            f"{task}: {difference}"
            for task, given in inputs.items()
            if task in self.records
            for difference in _differences(self.records[task]["input"], given)
        ]
        if changed:
            raise InputError(
                f"{self.path} holds a campaign with other settings ({'; '.join(changed[:3])}): "
                "run it as before, or choose another file."
            )

    def _header(self, line: bytes) -> Record:
        header = _parse(line)
        if header.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a campaign's file: choose another name.")
        if header.get("version") != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {header.get('version')}, and this tfrcore reads "
                f"version {FORMAT_VERSION}: upgrade tfrcore, or choose another file."
            )
        if not _intact(header):
            raise InputError(f"{self.path} is damaged in line 1: choose another file.")
        return header

    def _record(self, line: bytes, number: int) -> Record:
        record = _parse(line)
        if not _intact(record):
            raise InputError(
                f"{self.path} is damaged in line {number}: "
                "delete that line to have its fit repeated, or choose another file."
            )
        return record


def as_stored(value: Any) -> Any:
    """Return a value as it comes back from a store: in JSON's types."""
    return json.loads(json.dumps(value, default=described))


def _write(path: Path, mode: str, record: Record) -> None:
    with path.open(mode) as file:
        file.write(json.dumps({**record, "crc32": _checksum(record)}).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record).encode())


def _intact(record: Record) -> bool:
    """Take the checksum out of a record, and return whether it matches the rest."""
    return bool(record.pop("crc32", None) == _checksum(record))


def _differences(old: Any, new: Any, name: str = "its input") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        keys = {**old, **new}
        return [found for key in keys for found in _differences(old.get(key), new.get(key), key)]
    return [] if old == new else [f"{name} was {old!s:.70} and is now {new!s:.70}"]
