import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from otmodel.numerics import cgroups, resources
from otmodel.numerics.resources import available_cores, available_memory, map_slabs, quiet_blas

MB = 10**6
V1 = "4:memory:/a/b\n2:cpu,cpuacct:/a/b\n0::/\n", [
    "/ {}/memory rw - cgroup cgroup rw,memory",
    "/ {}/cpu rw shared:9 - cgroup cgroup rw,cpu,cpuacct",
    "/ {}/unified rw - cgroup2 cgroup2 rw",
]  # fmt: skip
V2 = "0::/a/b\n", ["/ / rw - ext4 /dev/sda rw", "/ {} rw - cgroup2 cgroup2 rw"]
#: A container sees its own group at the top of the tree, under the host's name for it.
DOCKER = "4:memory:/docker/7f\n", ["/docker/7f {}/memory ro - cgroup cgroup rw,memory"]


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Put the process in mock groups that hold the given files."""

    def confine(layout, files):
        groups, mounts = layout
        tree = tmp_path / "the groups"
        place = str(tree).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(groups)
        (tmp_path / "mountinfo").write_text("".join(f"3 2 0:1 {m.format(place)}\n" for m in mounts))
        for name, content in files.items():
            (tree / name).parent.mkdir(parents=True, exist_ok=True)
            (tree / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    cgroups.cpu_quota.cache_clear()
    yield confine
    cgroups.cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("layout", "files", "left"),
    [
        (V2, {"memory.max": 100 * MB, "memory.current": 30 * MB}, 70),
        (V2, {"a/b/memory.max": 100 * MB}, 100),
        (V2, {"a/b/memory.max": "max", "a/memory.max": 90 * MB, "a/memory.current": 80 * MB}, 10),
        (V2, {"a/b/memory.max": 20 * MB, "a/memory.max": 90 * MB, "a/c/memory.max": MB}, 20),
        (V2, {"a/memory.max": 50 * MB, "a/memory.current": 51 * MB}, 0),
        (
            V2,
            {
                "a/memory.max": 100 * MB,
                "a/memory.current": 99 * MB,
                "a/memory.stat": f"anon 7\nactive_file {20 * MB}\ninactive_file {40 * MB}",
            },
            61,
        ),
        (
            V1,
            {
                "memory/a/b/memory.limit_in_bytes": 2**63 - 4096,
                "memory/a/memory.limit_in_bytes": 100 * MB,
                "memory/a/memory.usage_in_bytes": 60 * MB,
                "memory/a/memory.stat": f"inactive_file 5\ntotal_inactive_file {10 * MB}",
            },
            50,
        ),
        (DOCKER, {"memory/memory.limit_in_bytes": 100 * MB}, 100),
    ],
)
def test_memory_is_what_the_tightest_group_has_left(confine, layout, files, left):
    confine(layout, files)
    assert available_memory() == left * MB


@pytest.mark.parametrize("layout", [V1, V2, None])
def test_without_a_limit_the_machine_counts(confine, layout):
    if layout:
        unlimited = {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}
        confine(layout, {"a/memory.max": "max", "a/cpu.max": "max 100000", **unlimited})
    assert cgroups.memory_left() == cgroups.cpu_quota() == float("inf")
    assert available_memory() > 100 * MB


def threads_used():
    def slab(_):
        time.sleep(0.002)  # or the first thread could take every slab
        return threading.get_ident()

    return len(set(map_slabs(slab, 100, 1, 1)))


@pytest.mark.parametrize(
    ("layout", "files", "cores"),
    [
        (V2, {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        (V1, {"cpu/a/cpu.cfs_quota_us": 100_000, "cpu/a/cpu.cfs_period_us": 100_000}, 1),
        (V2, {"a/b/cpu.max": "150000 100000"}, 2),
    ],
)
def test_a_quota_limits_the_threads(confine, monkeypatch, layout, files, cores):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    confine(layout, files)
    assert available_cores() == threads_used() == cores


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity")
def test_affinity_limits_the_threads():
    def pinned():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        return available_cores(), threads_used()

    assert elsewhere(pinned) == (1, 1)


def elsewhere(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture
def blas_threads():
    """A function that gives the sizes of the pools, which start at 3."""
    paths = [pool.filepath for pool in resources._blas_pools()]
    if not paths:
        pytest.skip("NumPy does not use OpenBLAS's own threads")
    pools = ThreadpoolController().select(filepath=paths)
    with threadpool_limits(limits=None):
        elsewhere(threadpool_limits, 3, "blas")
        yield lambda: {pool["num_threads"] for pool in pools.info()}


def test_blas_comes_back_when_the_first_thread_in_is_the_first_out(blas_threads):
    with ThreadPoolExecutor(1) as other:
        with quiet_blas:
            other.submit(quiet_blas.__enter__).result()
        inside = blas_threads()
        other.submit(quiet_blas.__exit__).result()
    assert (inside, blas_threads()) == ({1}, {3})


def test_another_thread_can_limit_blas_afterwards(blas_threads):
    def limited():
        with threadpool_limits(2, "blas"):
            return blas_threads()

    with quiet_blas:
        pass
    assert (elsewhere(limited), blas_threads()) == ({2}, {3})


def test_a_limit_that_is_set_meanwhile_is_kept(blas_threads):
    with quiet_blas:
        elsewhere(threadpool_limits, 2, "blas")
    assert blas_threads() == {2}
