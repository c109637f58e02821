import logging

import pytest

from lanestitch.cli.main import main


@pytest.fixture
def stitch(capsys, tmp_path, monkeypatch):
    """Runs the command in `tmp_path`, and gives its exit status and its standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger(), "handlers", list(logging.getLogger().handlers))

    def run(*arguments):
        status = main(["stitch", *map(str, arguments)])
        return status, capsys.readouterr().err

    return run
