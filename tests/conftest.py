import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("FW_TENSOR_DATA", ROOT.parent / "shared" / "data"))

# Most tests are of the kernels, however small their graphs.
os.environ.setdefault("FW_TENSOR_COMPILE", "always")
# Both must be set before the libraries are first imported.
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 " + os.environ.get("XLA_FLAGS", "")
if not any(map(os.path.exists, ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg"))):
    os.environ["TRITON_INTERPRET"] = "1"

needs_triton = pytest.mark.skipif(not find_spec("triton"), reason="Triton is not installed")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """No test sees or changes the user's tuned profiles."""
    monkeypatch.setenv("FW_TENSOR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public graph files are absent; FW_TENSOR_DATA names their folder")
    return DATA


@pytest.fixture
def write(tmp_path):
    def write(content, name="graph"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def python():
    """Runs a program in a new process, and returns what it printed."""

    def run(program, timeout=300, **environment):
        done = subprocess.run(
            [sys.executable, "-c", program],
            env={**os.environ, **environment},
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def without_kernels(monkeypatch):
    """As in a first run on a small job: NumPy, SciPy and plain Python do what they can."""
    monkeypatch.setattr("fw_tensor.machine.startup.Account.pays", lambda self, seconds: False)


@pytest.fixture(params=["kernels", "no kernels"])
def either_way(request):
    if request.param == "no kernels":
        request.getfixturevalue("without_kernels")
