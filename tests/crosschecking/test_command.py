import json
import shlex
import sys
from contextlib import suppress

import psutil
import pytest

import otmodel as om
from otmodel.cli import main

#: With one source, the only plan is b.
PROBLEM = om.Problem([1], [0.25, 0.75], [[2, 4]])
READ = "import json, os, sys; p = json.load(open(sys.argv[1])); out = open(sys.argv[2], 'w')\n"
RIGHT = READ + "json.dump({'plan': [p['b']], 'value': 3.5}, out)"


@pytest.fixture
def command(tmp_path):
    def write(source):
        (script := tmp_path / "my solver.py").write_text(source)
        return shlex.join([sys.executable, "-S", str(script)]) + " {problem} {answer}"

    return write


@pytest.mark.parametrize(
    ("source", "verdict", "words"),
    [
        (RIGHT, "right", ""),
        (READ + "json.dump({'plan': p['b'], 'value': [3.5]}, out)", "right", ""),
        (READ + "out.write('3.5')", "right", ""),
        (READ + "json.dump({'value': 'nan'}, out)", "wrong value", "nan"),
        (READ + "json.dump({'plan': [[1, 0]]}, out)", "infeasible", "marginals"),
        (READ + "json.dump({'unsupported': 'too small'}, out)", "unsupported", "too small"),
        (READ + "out.write('{\"plan\": [[')", "crashed", "malformed"),
        (READ + "json.dump({'plan': [p['b']], 'value': None}, out)", "wrong value", "nan"),
        (READ + "json.dump([[p['b']], None], out)", "wrong value", "nan"),
        (READ + "json.dump({'plan': [[None, 0.75]]}, out)", "infeasible", "nan"),
        (READ + "json.dump({'plan': None, 'value': 3.5}, out)", "crashed", '"plan" is null'),
        (READ + "json.dump({'alpha': None, 'value': 3.5}, out)", "crashed", '"alpha" is null'),
        (READ + "json.dump({'unsupported': None, 'value': 1}, out)", "wrong value", ""),
        (READ + "json.dump({'unsupported': 0, 'value': 3.5}, out)", "right", ""),
        (READ + "json.dump({'unsupported': 'false'}, out)", "crashed", "No answer"),
        (READ + "json.dump({'unsupported': [True], 'plan': None}, out)", "unsupported", ""),
        (READ + "out.write('{}')", "crashed", "No answer"),
        (RIGHT + "; sys.exit('out of luck')", "crashed", "status 1. Its output ends: out of luck"),
        ("import os; os.kill(os.getpid(), 9)", "crashed", "signal 9"),
        ("input()", "crashed", "EOFError"),
        ("print('x' * 10**6)", "crashed", "no answer file"),
    ],
)
def test_a_program_gets_its_verdict(command, source, verdict, words):
    [case] = om.crosscheck(command(source), PROBLEM)
    assert case.verdict == verdict
    assert words in case.detail
    assert len(case.detail) < 1000


def test_the_time_limit_ends_the_program(command):
    [case] = om.crosscheck(command("import time; time.sleep(600)"), PROBLEM, time_limit=0.1)
    assert (case.verdict, case.detail) == ("crashed", "It passed the time limit of 0.1 s.")


def test_a_programs_children_end_with_it(command):
    source = "import os, time\nif child := os.fork(): print(child)\nelse: time.sleep(600)"
    [case] = om.crosscheck(command(source), PROBLEM)
    pid = int(case.detail.split()[-1])
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(pid)
        for _ in range(600):
            if child.status() == psutil.STATUS_ZOMBIE:
                return
            psutil.wait_procs([child], timeout=0.1)
        pytest.fail("The child is still running.")


def test_no_shell_reads_the_words(command):
    [case] = om.crosscheck(command("import sys; print(sys.argv[3:])") + " $HOME * {x}", PROBLEM)
    assert "['$HOME', '*', '{x}']" in case.detail


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("./absent {problem} {answer}", "not found"),
        (f"{sys.executable} {{problem}}", "both of its files"),
        (f"{sys.executable} {{problem}} > {{answer}}", "no shell"),
        ("'open {problem} {answer}", "quotation"),
        ("", "both of its files"),
    ],
)
def test_a_bad_command_is_bad_input(template, message, capsys):
    assert main(["crosscheck", "--command", template]) == 2
    assert message in capsys.readouterr().err


def test_the_command_line_reports_and_sets_its_status(command, tmp_path, capsys):
    om.save(PROBLEM, file := tmp_path / "problem.json")
    words = ["crosscheck", "--command", command(RIGHT)]
    assert main([*words, "--problems", str(file), "--all"]) == 0
    assert "right: " in capsys.readouterr().out
    output = tmp_path / "failure.json"
    assert main([*words, "--only", "none/*/one-source", "--json", "--output", str(output)]) == 1
    report = json.loads(capsys.readouterr().out)
    assert [case["verdict"] for case in report["cases"]] == ["wrong value"]
    assert om.load(report["saved"]).problem.shape[0] == 1
