"""The machine code that ships: what it is made for, what it accepts, and when it is made again."""

import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from conftest import ROOT

import fw_tensor as fw
from fw_tensor.graphs.adjacency import Adjacency, expand_rows
from fw_tensor.kernels import build, isa, loader, units
from fw_tensor.sparse import lanes
from fw_tensor.sssp.heap import Heap

EVERY_CALL = """
import sys, numpy as np, fw_tensor as fw
from fw_tensor import csgraph
rng = np.random.default_rng(0)
dtypes = "float32 float64 int8 int16 int32 int64 uint8 uint16 uint32 uint64".split()
for dtype in ["float16", *dtypes]:
    for shape in [(200, 200), *((3, size, size) for size in range(1, 66, 3))]:
        weights = rng.integers(1, 9, shape).astype(dtype)
        distances, _ = fw.floyd_warshall_with_predecessors(weights)
        assert (fw.minplus(distances, distances) == distances).all()
line = np.arange(225)
heads = np.append(line + 1, line + 15) % 225
whole = fw.Graph.from_edges(np.tile(line, 2), heads, rng.integers(1, 4, 450), directed=False)
expected = fw.shortest_paths(whole).distances
for dtype in dtypes:
    for name, method in fw.METHODS.items():
        if "cpu" in method.backends and name not in ("bfs", "acyclic", "dijkstra-bidirectional"):
            assert (fw.shortest_paths(whole, method=name, dtype=dtype).distances == expected).all()
for plain in (whole, whole.with_weights(whole.edges["weight"] / 7), fw.generate.acyclic(200)):
    for graph in (plain, fw.prepare(plain)):
        result = fw.shortest_paths(graph)
        result.predecessors, result.path(0, 199), result.along("weight"), result.flows(result.distances < np.inf)
        fw.verify(graph, result), fw.summarize(graph), fw.nearby(graph, count=3), fw.routes(graph, [0], [9])
        csgraph.dijkstra(graph.to_scipy(), False, [0, 9], True, min_only=True)
print("numba" in sys.modules)
"""


@pytest.mark.parametrize("name", list(isa.supported_sets()))
def test_no_call_needs_the_compiler(name, python):
    assert python(EVERY_CALL, FW_TENSOR_ISA=name) == "False\n"


def test_every_declared_unit_is_shipped_for_every_instruction_set():
    assert len(build.units_for(isa.shipped_sets()[0])) > 100
    assert build.lacking(isa.shipped_sets(), [units.SHIPPED_FOLDER]) == {}


def test_a_processor_gets_only_the_sets_of_which_it_has_every_feature():
    candidates = isa.AVX512, isa.AVX2, isa.SSE2
    assert list(isa.runnable(candidates, dict.fromkeys(isa.AVX512.needs, True))) == ["avx512", "avx2", "sse2"]
    for missing in isa.AVX512.needs:
        features = {name: name != missing for name in isa.AVX512.needs}
        assert list(isa.runnable(candidates, features)) == (["sse2"] if missing in isa.AVX2.needs else ["avx2", "sse2"])


@pytest.mark.skipif(isa.AVX2 not in isa.shipped_sets() or not shutil.which("objdump"), reason="needs x86-64's objdump")
@pytest.mark.parametrize(
    ("name", "has", "lacks"),
    [("avx512", "%zmm", "%tmm"), ("avx2", "%ymm", "%zmm|%k\\d"), ("sse2", "%xmm", r"\tv|%ymm")],
)
def test_the_code_of_each_set_keeps_to_its_registers(name, has, lacks, tmp_path):
    for path in (units.SHIPPED_FOLDER / name).iterdir():
        (tmp_path / path.stem).write_bytes(units.read_object(path))
    listing = subprocess.check_output(["objdump", "-d", *tmp_path.glob("*.o")], text=True)
    assert has in listing and not re.search(lacks, listing)


@pytest.mark.skipif(isa.AVX2 not in isa.shipped_sets(), reason="the kernels are lowered for x86-64")
@pytest.mark.parametrize(
    ("target", "add"), [(isa.AVX512, r"vaddps.*zmm"), (isa.AVX2, r"vaddps.*ymm")], ids=["avx512", "avx2"]
)
def test_lanes_fill_the_vectors_of_each_target(target, add):
    unit = next(lanes._relax._units(target))
    assert re.search(add, loader.load_compiler().assembly(unit, target, "x86_64-unknown-linux-gnu"))


EDGES = Adjacency(np.array([0, 2, 2], np.int32), np.array([0, 1], np.int32), np.array([3.0, 4.0]))
ROWS = [[3, 4], [np.inf, np.inf]]


def unaligned(array):
    return np.frombuffer(b" " + array.tobytes(), array.dtype, offset=1)


@pytest.mark.parametrize(
    "lay_out", [unaligned, lambda array: array.repeat(2)[::2], lambda array: array[::-1].copy()[::-1]]
)
def test_an_array_that_is_only_read_may_lie_in_any_way(lay_out):
    expand_rows(Adjacency(*map(lay_out, EDGES)), 0, out := np.empty((2, 2)))
    assert out.tolist() == ROWS


@pytest.mark.parametrize(
    "arguments",
    [
        (EDGES._replace(heads=EDGES.heads.astype(np.uint32)), 0, np.empty((2, 2))),
        (EDGES._replace(heads=EDGES.heads.astype(np.int64)), 0, np.empty((2, 2))),
        (EDGES._replace(weights=EDGES.weights.astype(">f8")), 0, np.empty((2, 2))),
        (EDGES._replace(weights=[3.0, 4.0]), 0, np.empty((2, 2))),
        (EDGES[:2], 0, np.empty((2, 2))),
        (Heap.of(2), 0, np.empty((2, 2))),
        (None, 0, np.empty((2, 2))),
        (EDGES, 0.5, np.empty((2, 2))),
        (EDGES, 0, np.empty(4)),
        (EDGES, 0, np.empty((2, 2), np.float32)),
        (EDGES, 0, np.empty((2, 2), order="F")),
        (EDGES, 0, np.frombuffer(bytes(32)).reshape(2, 2)),
        (EDGES, 0),
    ],
)
def test_what_was_not_declared_never_reaches_machine_code(arguments):
    expand_rows(EDGES, 0, np.empty((2, 2)))
    with pytest.raises(TypeError):
        expand_rows(*arguments)


@pytest.mark.compiles
def test_the_offsets_of_a_huge_graph_compile_on_demand():
    expand_rows(EDGES._replace(offsets=EDGES.offsets.astype(np.int64)), 0, out := np.empty((2, 2)))
    assert out.tolist() == ROWS


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(fw.__path__[0], tmp_path / "fw_tensor", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "fw_tensor"


def solving_in(copy, before=""):
    return f"""
import sys; sys.path.insert(0, {str(copy.parent)!r})
import fw_tensor as fw
solve = fw.shortest_paths
{before}
print(solve([[0, 2, 9], [9, 0, 3], [9, 9, 0]], method="bellman-ford-lanes").distances[0, 2], "numba" in sys.modules)
"""


def doubling_each_weight(copy):
    path = str(copy / "vectors" / "arithmetic.py")
    edited = f"open({path!r}).read().replace('builder.fadd(a, b)', 'builder.fadd(builder.fadd(a, b), b)')"
    return f"text = {edited}; open({path!r}, 'w').write(text)"


def test_an_edit_retires_the_code_and_the_new_code_is_cached(copy, python, tmp_path):
    assert python(solving_in(copy)) == "5.0 False\n"
    python(doubling_each_weight(copy))
    with pytest.raises(AssertionError, match=r"BackendError.*NUMBA_DISABLE_JIT"):
        python(solving_in(copy), NUMBA_DISABLE_JIT="1")
    assert python(solving_in(copy), NUMBA_CACHE_DIR=str(copy / "__init__.py")) == "10.0 True\n"
    assert python(solving_in(copy)) == "10.0 True\n"
    assert python(solving_in(copy)) == "10.0 False\n"
    for path in (tmp_path / "compiled").rglob("*.z"):
        path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert python(solving_in(copy)) == "10.0 True\n"


def test_an_edit_under_a_running_process_leaves_no_stale_code(copy, python):
    assert python(solving_in(copy, before=doubling_each_weight(copy))) == "5.0 True\n"
    assert python(solving_in(copy)) == "10.0 True\n"


def test_warm_compiles_what_the_package_lacks(copy, python):
    warm = [sys.executable, "-m", "fw_tensor", "warm"]
    for path in copy.glob("kernels/built/*/relax-*"):
        path.unlink()
    assert "Compiled 2 kernels" in subprocess.check_output(warm, cwd=copy.parent, text=True)
    assert "are ready" in subprocess.check_output(warm, cwd=copy.parent, text=True)
    assert python(solving_in(copy)) == "5.0 False\n"


def test_the_wheel_has_the_code_and_a_platform_and_the_sdist_has_neither(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "--directory", tmp_path], cwd=ROOT, check=True)
    (wheel,), (sdist,) = tmp_path.glob("*.whl"), tmp_path.glob("*.tar.gz")
    names = zipfile.ZipFile(wheel).namelist()
    for each in isa.shipped_sets():
        assert {f"fw_tensor/kernels/built/{unit.file_name(each)}" for unit in build.units_for(each).values()} < {*names}
    assert wheel.name.startswith(f"fw_tensor-{fw.__version__}-py3-none-") and not wheel.name.endswith("any.whl")
    assert wheel.stat().st_size < 10e6
    shutil.unpack_archive(sdist, tmp_path / "source")
    assert list(tmp_path.glob("source/*/scripts/build_hook.py")) and not list(tmp_path.glob("source/**/*.o.z"))
