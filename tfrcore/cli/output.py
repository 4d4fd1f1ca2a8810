"""Results on standard output, and files that are checked before the work that fills them."""

import json
import math
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from tfrcore.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Protocol):
    """A result that can be printed."""

    def summary(self) -> str:
        """Return it as text."""

    def to_dict(self) -> dict[str, Any]:
        """Return it in types that JSON can hold."""


class Report:
    """A result, and what a command adds to it. Leaving the ``with`` block prints it.

    That is so even if an addition failed, which must not cost the result of a long fit.
    """

    def __init__(self, result: Reportable, as_json: bool) -> None:
        self._texts, self._fields, self._as_json = [result.summary()], result.to_dict(), as_json

    def add(self, text: str, **fields: Any) -> None:
        """Add a paragraph to the text, or fields to the JSON object."""
        self._texts.append(text)
        self._fields.update(fields)

    def print(self) -> None:
        """Print the report."""
        if self._as_json:
            print_json(self._fields)
        else:
            print("\n\n".join(filter(None, self._texts)), flush=True)

    def __enter__(self) -> "Report":
        return self

    def __exit__(self, *exception: object) -> None:
        self.print()


def print_json(fields: Mapping[str, Any]) -> None:
    """Print one object of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_finite(fields), indent=2, allow_nan=False), flush=True)


def check_writable(path: Path, *inputs: Path) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs."""
    if any(path.resolve() == source.resolve() for source in inputs):
        raise InputError(f"{path} is also an input: give the output another name.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")
    try:
        if path.is_file() or not path.exists():  # a pipe or a device needs nothing of its folder
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def add_plot_argument(parser: Any, others: str) -> None:
    """Add the flag that asks for figures."""
    text = f"draw the data and the relation, as PNG, PDF or SVG; {others} go beside the file"
    parser.add_argument("--plot", type=Path, metavar="FILE", help=text)


def check_plot(path: Path) -> None:
    """Refuse a figure that could not be drawn or saved."""
    from tfrcore.plots import require_matplotlib

    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(
            f"Cannot tell a figure's format from {path}: end it in .png, .pdf or .svg."
        )
    check_writable(path)


def save_figures(path: Path, first: "Figure", others: Mapping[str, "Figure"]) -> None:
    """Save a figure as ``fit.png``, and the others beside it as ``fit.<label>.png``."""
    figures = {path.with_suffix(f".{label}{path.suffix}"): each for label, each in others.items()}
    figures = {path: first, **figures}
    for target, figure in figures.items():
        try:
            figure.savefig(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}.") from error
    print(f"Wrote {', '.join(map(str, figures))}.", file=sys.stderr)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
