"""What a new process pays, and what its settings can do to it."""

import _thread
import gc
import signal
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


@pytest.mark.parametrize(
    "setting",
    [{"NUMBA_DISABLE_JIT": "1"}, *({"FW_TENSOR_COMPILE": value} for value in ("auto", "always", "never"))],
    ids=str,
)
def test_small_jobs_import_no_compiler_whatever_the_settings(python, setting):
    assert python(SMALL_JOBS + "print({'numba', 'jax', 'torch'} & set(sys.modules))", **setting) == "set()\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_cap_that_leaves_no_room_for_machine_code_gives_our_error(python):
    program = """
import psutil, resource, fw_tensor as fw
solve = fw.shortest_paths
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (50 << 20),) * 2)
try:
    solve([[0, 1], [2, 0]])
except fw.TooLargeError as error:
    print(error)
"""
    assert "the cap on this process" in python(program)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_cap_on_memory_there_is_an_answer_or_our_error(python):
    program = """
import psutil, resource
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (200 << 20),) * 2)
assert fw.shortest_paths(line).distances[0, 999] == 999
try:
    fw.shortest_paths(fw.Graph.from_edges([0], [9999]))
except fw.TooLargeError as error:
    print(error)
"""
    assert "10,000 by 10,000" in python(SMALL_JOBS + program)


def test_ctrl_c_does_not_wait_for_work_that_is_set_aside(request):
    gc.disable()  # an interrupt would be lost in Hypothesis's callback for collections
    request.addfinalizer(gc.enable)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell makes its background jobs ignore it
    job, may_end, has_ended = Job(), threading.Event(), threading.Event()

    def deaf_work():
        _thread.interrupt_main()
        may_end.wait(200)
        has_ended.set()

    with pytest.raises(KeyboardInterrupt):
        job.aside(deaf_work, slow=True)
    assert job.stop_flag[0] and not has_ended.is_set()
    may_end.set()


def test_ctrl_c_while_a_thread_starts_stops_the_job(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fw_tensor.machine.threads.submit", interrupted)
    for start in (lambda job: job.aside(int, slow=True), lambda job: job.call(int, slow=True)):
        with pytest.raises(KeyboardInterrupt):
            start(job := Job())
        assert job.stop_flag[0]
