"""Unusual hosts give an answer or an error, and never a crash."""

import shutil
import sys

import pytest
from conftest import ROOT

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's own limits")


@on_linux
@pytest.mark.parametrize("cap", [100, 3000, 200_000])
def test_the_process_outlives_a_failed_write(python, tmp_path, cap):
    pytest.importorskip("h5py")
    program = f"""
import resource, h5py, numpy as np, fw_tensor as fw
result = fw.shortest_paths(np.random.default_rng(0).random((400, 400)))
resource.setrlimit(resource.RLIMIT_FSIZE, ({cap}, {cap}))
try:
    result.to_omx({str(tmp_path / "skim.omx")!r})
except fw.FileError as error:
    print(error)
"""
    assert "too large" in python(program) and not list(tmp_path.glob("*skim*"))


@on_linux
def test_a_host_that_denies_executable_memory_is_named(python):
    program = """
import ctypes, fw_tensor as fw
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE
    raise SystemExit(print("unknown"))
try:
    fw.shortest_paths([[0, 1], [2, 0]])
except fw.BackendError as error:
    print(error)
"""
    if (said := python(program)) == "unknown\n":
        pytest.skip("this kernel cannot deny executable memory")
    assert "MemoryDenyWriteExecute" in said


SHIPPED_CODE_RUNS = """
import sys, fw_tensor as fw
print(fw.shortest_paths([[0, 1], [2, 0]]).distance(1, 0), "numba" in sys.modules, fw.__file__)
"""


def test_the_process_decides_which_code_runs_and_not_the_machine(python):
    assert python("import platform; platform.machine = lambda: 'ARM64'" + SHIPPED_CODE_RUNS).startswith("2.0 False")


def test_the_shipped_code_runs_from_a_zip(python, tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", ROOT, "fw_tensor")
    assert python(f"import sys; sys.path.insert(0, {archive!r})" + SHIPPED_CODE_RUNS).startswith(f"2.0 False {archive}")
