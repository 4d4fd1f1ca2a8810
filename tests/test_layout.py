"""Imports run one way, as docs/development.md draws, and the docs list what is public."""

import re
from pathlib import Path

import tfrcore

ROOT = Path(__file__).parents[1]
BOTTOM_UP = [
    *("version", "arrays", "errors", "arguments", "cpus", "backends", "data", "model"),
    *("simulation", "likelihood", "fitting", "analysis", "campaigns", "benchmark", "plots", "cli"),
]


def imported(path):
    return set(
        re.findall(
            r"^\s*(?:from|import) tfrcore(?:\.| import )(\w+)", path.read_text(), re.MULTILINE
        )
    )


def test_imports_run_one_way():
    for path in (ROOT / "tfrcore").rglob("*.py"):
        layer = Path(path.relative_to(ROOT / "tfrcore").parts[0]).stem
        if not layer.startswith("__"):
            assert imported(path) <= set(BOTTOM_UP[: BOTTOM_UP.index(layer) + 1]), path
    for path in (ROOT / "kernels").rglob("*.py"):
        assert not imported(path), path


def test_every_exported_name_is_in_the_docs():
    listed = re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text())
    assert set(tfrcore.__all__) <= set(listed)
