import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from fw_tensor.dense.devices import Driver
from fw_tensor.kernels import loader

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("FW_TENSOR_DATA", ROOT.parent / "shared" / "data"))

# These must be set before the libraries are first imported.
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 " + os.environ.get("XLA_FLAGS", "")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # PyTorch shares the GPU


def has_usable_gpu():
    """A device file is only a sign: WSL has one with no GPU. Asking in this process would spoil a later `fork`."""
    ask = [sys.executable, "-c", "import torch; assert torch.cuda.is_available()"]
    return Driver.shows_signs() and subprocess.run(ask, capture_output=True).returncode == 0


if "TRITON_INTERPRET" not in os.environ and not has_usable_gpu():
    os.environ["TRITON_INTERPRET"] = "1"

needs_triton = pytest.mark.skipif(not find_spec("triton"), reason="Triton is not installed")


class SkipsJax:
    """An import hook."""

    def find_spec(self, name, *_):
        if name == "jax":
            pytest.skip("--without-jax", allow_module_level=True)


def pytest_addoption(parser):
    parser.addoption("--without-jax", action="store_true", help="skip each test when it imports JAX")


def pytest_configure(config):
    if config.getoption("--without-jax"):
        sys.meta_path.insert(0, SkipsJax())


def pytest_collection_modifyitems(items):
    """The files that compile most go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_triton_compile.py", "test_machine_code.py"))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """No test sees or changes the user's tuned profiles or compiled kernels."""
    monkeypatch.setenv("FW_TENSOR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def only_shipped_code(request, monkeypatch):
    """A test fails if it needs machine code that the package does not ship, unless it is marked `compiles`."""
    if request.node.get_closest_marker("compiles"):
        yield
        return
    needed, compile_on_demand = [], loader.compile_on_demand

    def noting(unit, isa):
        needed.append(f"{unit.name} {unit.variant}")
        return compile_on_demand(unit, isa)

    monkeypatch.setattr(loader, "compile_on_demand", noting)
    yield
    assert not needed


@pytest.fixture(params=["cpu", "jax", pytest.param("triton", marks=needs_triton)])
def backend(request):
    return request.param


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
def run(capfd, tmp_path, monkeypatch):
    """The command, in a folder of its own. It gives the output, or the errors where `code` is not 0."""
    from fw_tensor.cli.main import main

    monkeypatch.chdir(tmp_path)

    def command(*words, code=0):
        outcome, (out, errors) = main(list(map(str, words))), capfd.readouterr()
        assert outcome == code, errors
        return errors if code else out

    return command
