import json
import shlex
import sys
from typing import NamedTuple

import pytest

from mcnoma_client.cli import main


class Done(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in this process, which saves its start-up, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line, *arguments):
        monkeypatch.setattr(sys, "argv", ["mcnoma", *shlex.split(line), *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Done(ended.value.code, *capsys.readouterr())

    return command
