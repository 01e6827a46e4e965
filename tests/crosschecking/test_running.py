"""Whatever happens to a run, its verdicts and the user's files are kept."""

import json
import os
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

import otmodel as om
from otmodel.cli import main
from tests.crosschecking.test_verdicts import PROBLEM, VALUE

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and sh")
ANSWERS = f"sh -c 'echo {VALUE} > $1' {{problem}} {{answer}}"


def test_ctrl_c_keeps_the_verdicts_so_far():
    answers = [VALUE]

    def solver(_):
        if not answers:
            raise KeyboardInterrupt
        return answers.pop()

    with pytest.raises(KeyboardInterrupt) as caught:
        om.crosscheck(solver, [PROBLEM] * 3)
    report = caught.value.report
    assert (report.counts["right"], report.remaining, report.ok) == (1, 2, False)
    assert "2 cases to go" in caught.value.__notes__[0]


@posix
def test_an_unreadable_file_costs_only_its_own_verdict(tmp_path, capsys):
    for name in "ac":
        om.save(PROBLEM, tmp_path / f"{name}.json")
    (tmp_path / "b.json").write_text("{")
    assert main(["crosscheck", "--command", ANSWERS, "--problems", str(tmp_path), "--json"]) == 2
    report = json.loads(capsys.readouterr().out)
    assert (report["ok"], report["counts"]["right"]) == (False, 2)
    assert [item["name"] for item in report["unchecked"]] == ["b.json"]


@posix
@pytest.mark.parametrize("option", ["output", "html"])
def test_no_output_replaces_an_input(option, tmp_path):
    om.save(PROBLEM, file := tmp_path / "problem.json")
    (link := tmp_path / "link.json").symlink_to(file)
    (settings := tmp_path / "settings.json").write_text("{}")
    command = f"{ANSWERS} {shlex.quote(str(settings))}"
    for problems, output in ((file, file), (tmp_path, file), (file, link), (PROBLEM, settings)):
        with pytest.raises(om.InputError, match="also an input"):
            om.crosscheck(command, problems, **{option: output})


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_fatal_signal_ends_the_program_and_prints_the_verdicts(name, tmp_path):
    om.save(PROBLEM, tmp_path / "problem.json")
    (scratch := tmp_path / "scratch").mkdir()
    # It answers once, and the second time it signals its parent.
    (tmp_path / "solver.sh").write_text(
        f"if [ -e pid ]; then echo $$ > pid; kill -{name[3:]} $PPID; exec sleep 60; fi\n"
        f"touch pid; echo {VALUE} > $2"
    )
    words = ["--command", "sh solver.sh {problem} {answer}", "--problems", *["problem.json"] * 2]
    done = subprocess.run(
        [sys.executable, "-m", "otmodel", "crosscheck", *words],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(scratch)},
        capture_output=True,
        text=True,
        # The tests may run under nohup.
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    assert done.returncode == -getattr(signal, name)
    assert "1 right" in done.stdout
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert not list(scratch.iterdir())
