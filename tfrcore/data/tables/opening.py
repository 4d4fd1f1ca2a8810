"""From a file to its bytes and its text: unpacking, the limits on size, and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from tfrcore.data.tables.table import printable
from tfrcore.errors import InputError

MAX_ROWS = 50_000_000
MAX_BYTES = 8 * 2**30
MAX_LINE_BYTES = 2**20

_PROBE_BYTES = 2**26
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = {  # UTF-32's first, as its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Open a file as a stream that can be rewound, unpacking it if it is compressed."""
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            check_size(path.stat().st_size, path.name)
            if not stream.seekable():  # a pipe
                stream = io.BytesIO(b"".join(blocks(stream, path.name)))
            start = peek(stream)
            for magic, unpack in _UNPACKERS.items():
                if start.startswith(magic):
                    packed, stream = stream, stack.enter_context(unpack(stream))
                    _check_projected_size(packed, stream, path.name)
            yield stream
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _check_projected_size(packed: IO[bytes], unpacked: IO[bytes], file: str) -> None:
    """Judge a compressed file by its start, as unpacking up to the limit takes most of a minute."""
    packed_size = packed.seek(0, io.SEEK_END)
    packed.seek(0)
    if unpacked.seek(_PROBE_BYTES) == _PROBE_BYTES:
        check_size(_PROBE_BYTES * packed_size // packed.tell(), file)
    unpacked.seek(0)


def peek(stream: IO[bytes], size: int = 4096) -> bytes:
    """Return the first bytes of a stream, and rewind it."""
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def blocks(stream: IO[bytes], file: str) -> Iterator[bytes]:
    """Yield the rest of a stream, and stop with an error at the limit on size."""
    size = 0
    while block := stream.read(MAX_LINE_BYTES):
        size += len(block)
        check_size(size, file)
        yield block


def check_size(size: int, file: str) -> None:
    """Refuse a file that unpacks to more than the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{file} is larger than the limit of {MAX_BYTES / 2**30:g} GiB unpacked: "
            "keep only the rows and columns to fit."
        )


def check_rows(rows: int, file: str) -> None:
    """Refuse a table that has more rows than the limit."""
    if rows > MAX_ROWS:
        raise InputError(
            f"{file} has more than the limit of {MAX_ROWS:,} rows: keep only the rows to fit."
        )


def check_lines(stream: IO[bytes], file: str) -> None:
    """Hold a text file to the limits, in constant memory, before any of it is parsed."""
    feeds = returns = 0
    stream.seek(0)
    for block in blocks(stream, file):
        if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
            raise InputError(
                f"{file} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes: "
                "give a table with one galaxy a line."
            )
        codes = np.frombuffer(block, np.uint8)
        feeds += int(np.count_nonzero(codes == ord("\n")))
        returns += int(np.count_nonzero(codes == ord("\r")))
        check_rows(max(feeds, returns) - 1, file)


def marked_encoding(start: bytes) -> str | None:
    """Return the wide encoding that a byte-order mark, or the pattern of zero bytes, shows."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def find_encoding(stream: IO[bytes], file: str) -> str:
    """Return the encoding. Numbers are the same in every legacy code page; only names differ."""
    if marked := marked_encoding(peek(stream)):
        return marked
    for encoding in ("utf-8-sig", "cp1252"):
        decoder = codecs.getincrementaldecoder(encoding)()
        stream.seek(0)
        try:
            for block in blocks(stream, file):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


@contextmanager
def open_text(stream: IO[bytes], encoding: str, file: str) -> Iterator[IO[str]]:
    """Read a stream from its start as text, with any line ends."""
    stream.seek(0)
    try:
        text = io.TextIOWrapper(stream, encoding)
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}: try cp1252 or utf-16.") from error
    try:
        yield text
    except UnicodeError as error:
        raise InputError(
            f"{file} is not {encoding} text ({error}): "
            "name its encoding with encoding= (--encoding)."
        ) from error
    finally:
        text.detach()


@contextmanager
def parsing(file: str, kind: str) -> Iterator[None]:
    """Turn a library's many exceptions into one. Astropy warns of style; values are checked."""
    from astropy.utils.exceptions import AstropyWarning

    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = printable(" ".join(str(error).split()), most=300)
        raise InputError(f"{file} is cut short or is not valid {kind}: {reason}") from error
