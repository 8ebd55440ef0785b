"""What a new process pays, and what its settings can do to it."""

import _thread
import shutil
import sys
import threading

import pytest
from conftest import ROOT

from fw_tensor.machine.threads import Job

SMALL_JOBS = """
import sys, numpy as np, fw_tensor as fw
from fw_tensor import csgraph
assert fw.shortest_paths(ISLANDS).path("Harbour", "Mill") == ["Harbour", "Market", "Mill"]
assert fw.floyd_warshall(np.ones((20, 20))).sum() == 380
line = fw.Graph.from_edges(range(999), range(1, 1000)).to_scipy()
assert csgraph.dijkstra(line, indices=0, return_predecessors=True)[1][999] == 998
""".replace("ISLANDS", repr(str(ROOT / "examples" / "islands.csv")))


@pytest.fixture
def first_run(python, tmp_path):
    return lambda program, **more: python(
        program, **{"FW_TENSOR_COMPILE": "auto", "NUMBA_CACHE_DIR": str(tmp_path / "kernels"), **more}
    )


def test_small_jobs_import_no_compiler(first_run):
    assert first_run(SMALL_JOBS + "print({'numba', 'llvmlite', 'jax', 'torch'} & set(sys.modules))") == "set()\n"


def test_a_program_that_repeats_a_small_job_ends_up_on_the_kernels(first_run):
    program = """
import sys, numpy as np, fw_tensor as fw
for calls in range(10_000):
    assert fw.shortest_paths(np.ones((30, 30))).distances.sum() == 870
    if "numba" in sys.modules:
        break
print(calls)
"""
    assert 10 < int(first_run(program)) < 2000


def test_without_the_compiler_there_is_an_answer_or_our_error(first_run):
    program = """
try:
    fw.shortest_paths(line, method="elimination")
except fw.BackendError as error:
    print(error)
assert fw.shortest_paths(line).distances[0, 999] == 999
"""
    assert "NUMBA_DISABLE_JIT" in first_run(SMALL_JOBS + program, NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_cap_on_memory_there_is_an_answer_or_our_error(first_run):
    program = """
import psutil, resource
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (200 << 20),) * 2)
assert fw.shortest_paths(line).distances[0, 999] == 999
try:
    fw.shortest_paths(fw.Graph.from_edges([0], [9999]))
except fw.TooLargeError as error:
    print(error)
"""
    assert "10,000 by 10,000" in first_run(SMALL_JOBS + program)


def test_an_edit_to_any_file_retires_every_cached_kernel(first_run, tmp_path):
    shutil.copytree(ROOT / "fw_tensor", tmp_path / "fw_tensor", ignore=shutil.ignore_patterns("__pycache__"))
    program = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
import fw_tensor as fw
print(fw.shortest_paths([[0, 2, 9], [9, 0, 3], [9, 9, 0]], method="bellman-ford-lanes").distances[0, 2])
"""
    assert first_run(program) == "5.0\n"
    inlined = tmp_path / "fw_tensor" / "native" / "arithmetic.py"
    inlined.write_text(inlined.read_text().replace("builder.fadd(a, b)", "builder.fadd(builder.fadd(a, b), b)"))
    assert first_run(program) == "10.0\n"


def test_ctrl_c_does_not_wait_for_work_that_is_set_aside():
    job, may_end, has_ended = Job(), threading.Event(), threading.Event()

    def deaf_work():
        _thread.interrupt_main()
        may_end.wait(30)
        has_ended.set()

    with pytest.raises(KeyboardInterrupt):
        job.aside(deaf_work, slow=True)
    assert job.stop_flag[0] and not has_ended.is_set()
    may_end.set()
