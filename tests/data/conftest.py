import re
import shlex

import pandas as pd
import pytest

from tfrcore.cli import main


class Shell:
    """Runs commands in this process. `said` is the last one's standard error."""

    def __init__(self, capsys):
        self.capsys, self.out, self.said = capsys, "", ""

    def run(self, command, status=0):
        ended = main(shlex.split(command))
        self.out, self.said = self.capsys.readouterr()
        assert ended == status, self.said

    def prepare(self, arguments, **options):
        self.run(f"prepare {arguments} -o out.csv")
        return pd.read_csv("out.csv", **options)

    def refusal(self, arguments):
        self.run(f"prepare {arguments} -o out.csv", status=2)
        return self.said

    def advice(self, start):
        """Return the option that starts so, as the last command spelled it."""
        found = re.search(rf"{re.escape(start)}('[^']*'|[\w=]*)", self.said)
        assert found, self.said
        return found[0]


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    return Shell(capsys)
