import json
import shutil
import subprocess
import sys
import threading
import time
from fractions import Fraction

import psutil
import pytest

import otmodel as om
from otmodel.cli import main
from otmodel.suites import Suite

COUNT, OPTIONS = 60, {"seed": 3, "size": (3, 6)}
WORDS = ["--count", str(COUNT), "--seed", "3", "--size", "3", "6"]
#: Seconds after which a wait is taken for a hang.
PATIENCE = 120


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A suite that was never interrupted."""
    return om.generate(tmp_path_factory.mktemp("whole"), COUNT, workers=1, **OPTIONS)


@pytest.fixture
def copied(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def contents(folder):
    return {path.name: path.read_bytes() for path in Suite.open(folder).folder.iterdir()}


def identities(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.npz")}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def start(folder, *words):
    """The command under way, and its workers, once it has made a few instances."""
    command = [sys.executable, "-m", "otmodel", "generate", str(folder), *WORDS, *words]
    run = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    wait_until(lambda: len(identities(folder)) >= 5 or run.poll() is not None)
    return run, psutil.Process(run.pid).children()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_manifest_describes_certified_files(whole):
    manifest = json.loads((whole.folder / "manifest.json").read_text())
    assert (manifest["version"], manifest["complete"], len(whole)) == (1, True, COUNT)
    for entry, solution in zip(manifest["instances"], whole, strict=True):
        assert solution.converged
        assert list(solution.problem.shape) == entry["shape"]
        assert entry["lower"] <= solution.value <= entry["upper"]


def test_a_killed_run_leaves_no_worker_and_resumes_without_repeating(whole, tmp_path):
    run, workers = start(tmp_path, "--workers", "2")
    psutil.Process(run.pid).suspend()
    try:
        with pytest.raises(om.InputError, match="Another run"):
            om.generate(tmp_path, COUNT, **OPTIONS)
    finally:
        run.kill()
        run.wait()
    assert len(workers) == 2
    wait_until(lambda: all(map(gone, workers)))
    before = identities(tmp_path)
    assert len(Suite.open(tmp_path)) == len(before) < COUNT
    with open(tmp_path / "journal.jsonl", "a") as journal:
        journal.write('{"index": 59, "sta')
    om.generate(tmp_path, COUNT, workers=1, **OPTIONS)
    assert before.items() <= identities(tmp_path).items()
    assert contents(tmp_path) == contents(whole)


def test_a_dead_worker_is_replaced(whole, tmp_path):
    run, [worker] = start(tmp_path, "--workers", "1")
    worker.kill()
    assert run.wait(PATIENCE) == 0
    assert contents(tmp_path) == contents(whole)


def test_dask_makes_the_same_suite_though_a_worker_is_killed(whole, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
        silence_logs=50,
    )
    folder, made_at_the_kill = tmp_path / "suite", []

    def kill_one(victim):
        wait_until(lambda: len(identities(folder)) >= 5)
        victim.kill()
        made_at_the_kill.append(len(identities(folder)))

    with cluster:
        victim = psutil.Process(cluster.workers[0].pid)
        killer = threading.Thread(target=kill_one, args=[victim])
        killer.start()
        om.generate(folder, COUNT, scheduler=cluster.scheduler_address, **OPTIONS)
        killer.join()
        assert gone(victim)
    assert made_at_the_kill[0] < COUNT
    assert contents(folder) == contents(whole)


def test_only_lost_and_damaged_files_are_made_again(whole, copied):
    (copied / "000002.npz").unlink()
    (copied / "000007.npz").write_bytes(b"PK")
    before = identities(copied)
    om.generate(copied, COUNT, workers=1, **OPTIONS)
    assert {name for name, _ in identities(copied).items() - before.items()} == {
        "000002.npz",
        "000007.npz",
    }
    assert contents(copied) == contents(whole)


def test_failures_are_recorded_and_retried_on_request(whole, tmp_path):
    suite = om.generate(tmp_path, 4, time_limit=0, workers=1, **OPTIONS)
    assert suite.failures
    assert all("time_limit" in entry["error"] for entry in suite.failures)
    assert om.generate(tmp_path, 4, **OPTIONS).entries == suite.entries
    # The count may grow, too.
    assert om.generate(tmp_path, 6, retry=True, workers=1, **OPTIONS).entries == whole.entries[:6]


def test_the_command_proves_what_it_can_and_reports_the_rest(tmp_path, capsys):
    words = "--regularizers none,entropy --constraints equal --gammas 1 --families ties --size 4"
    words += " --solver exact --prove --format json --workers 1 --count 4"
    assert main(["generate", str(tmp_path), *words.split()]) == 1
    shown = capsys.readouterr()
    assert "2 proved, 2 failed" in shown.out
    assert "4/4" in shown.err
    assert "UnsupportedError" in shown.err
    suite = Suite.open(tmp_path)
    proved = [entry["proof"] for entry in suite.entries if entry["status"] == "proved"]
    for proof, solution in zip(proved, suite, strict=True):
        # Weights in eighths and whole costs give an optimum in eighths.
        optimum = Fraction(round(8 * solution.value), 8)
        assert Fraction(proof["lower"]) <= optimum <= Fraction(proof["upper"])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"seed": 4}, "seed was 3, not 4"), ({"prove": True}, "prove was"), ({"count": 2}, "grow")],
)
def test_other_options_are_refused_and_nothing_is_lost(whole, copied, change, message):
    with pytest.raises(om.InputError, match=message):
        om.generate(copied, **{"count": COUNT, **OPTIONS, **change})
    assert contents(copied) == contents(whole)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "not empty"),
        ("manifest.json", '{"name": "an app"}', "not the manifest"),
        ("manifest.json", '{"format": "otmodel-suite", "version": 1, "opt', "damaged"),
        ("manifest.json", '{"format": "otmodel-suite", "version": 2}', "Upgrade"),
    ],
)
def test_a_foreign_folder_is_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(om.InputError, match=message):
        om.generate(tmp_path, 1)
    assert (tmp_path / name).read_text() == text
