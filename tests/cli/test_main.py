import os
import re
import shlex
import subprocess
import sys
from importlib import metadata

import pytest

import otmodel as om
from otmodel.cli import main, solve, verify
from otmodel.solvers.native import description


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"otmodel {metadata.version('otmodel')} ({description()})\n"
    assert main([]) == 2
    assert "examples:" in capsys.readouterr().err


@pytest.mark.parametrize("command", [[], ["solve"], ["verify"]])
def test_the_examples_in_the_help_are_accepted(command, capsys, monkeypatch):
    assert main([*command, "--help"]) == 0
    text = capsys.readouterr().out.replace("\\\n", "")
    examples = re.findall(r"^  otmodel ((?:solve|verify) .*)", text, re.MULTILINE)
    for module in (solve, verify):
        monkeypatch.setattr(module, "run", lambda options: 0)
    assert {main(shlex.split(example)) for example in examples} == {0}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 2, "out of memory"),
        (ZeroDivisionError("oops"), 2, "unexpected ZeroDivisionError: oops"),
        (om.NotConvergedError("gap"), 1, "gap"),
    ],
)
def test_no_error_ends_in_a_traceback(error, status, message, capsys, monkeypatch):
    def fail(options):
        raise error

    monkeypatch.delenv("OTMODEL_DEBUG", raising=False)
    monkeypatch.setattr(solve, "run", fail)
    assert main(["solve"]) == status
    assert re.fullmatch(f"otmodel: {message}.*\n", capsys.readouterr().err)


@pytest.fixture
def command(tmp_path):
    om.save(om.solve(om.Problem(None, None, [[1, 2], [2, 1]])), tmp_path / "solution.npz")
    return [sys.executable, "-m", "otmodel", "verify", tmp_path / "solution.npz"]


def test_an_ascii_console(command):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    assert b"<= optimum <=" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe(command):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (141, b"")
