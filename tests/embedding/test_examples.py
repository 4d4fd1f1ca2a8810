"""The examples in the docs run as written. Each ends by printing the gamma that it found."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/embedding.md").read_text()
SETUP, *EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, flags=re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=["emcee", "scipy", "numpyro", "backend"])
def test_an_example_finds_the_intercept(example, tmp_path):
    if "import numpyro" in example and not find_spec("numpyro"):
        pytest.skip("needs NumPyro, which is no dependency")
    (script := tmp_path / "example.py").write_text(SETUP + example)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert (run.returncode, run.stderr) == (0, "")
    assert float(run.stdout.split()[-1]) == pytest.approx(10.5, abs=0.1)
