"""Every kernel compiles for real GPUs, with the launcher's own arguments. The interpreter must be off for that."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

pytest.importorskip("triton")

from autotune import audit, model
from fw_tensor.dense import schedule
from fw_tensor.dense.devices import has_gpu
from fw_tensor.dense.settings import Request
from fw_tensor.dense.triton.tuning import TUNABLE

AUDIT = """
import json, sys
from benchmarks.gpu import launches_of
from autotune.audit import audit
target = sys.argv[1]
reports = [(kind, audit(launch, target)) for kind in sys.argv[2:] for launch in launches_of(kind, target)]
print(json.dumps([(kind, report.kernel, report.spilled_bytes) for kind, report in reports]))
"""
COUNT = """
import json, sys
from benchmarks.gpu import counts_of
print(json.dumps(counts_of(sys.argv[1])))
"""


def without_interpreter(program, *words):
    environment = {
        **os.environ,
        "TRITON_INTERPRET": "0",
        "PYTHONPATH": f"{ROOT / 'scripts'}:{os.environ.get('PYTHONPATH', '')}",
    }
    return subprocess.run([sys.executable, "-c", program, *words], env=environment, capture_output=True, text=True)


# `scripts/bench gpu` compiles every type for every target.
@pytest.mark.parametrize(
    ("target", "other"), list(zip(audit.TARGETS, ["", "float64", "int32", "", "int32"], strict=True))
)
def test_every_kernel_compiles_without_spills(target, other):
    done = without_interpreter(AUDIT, target, "float32", "frontier", *other.split())
    assert done.returncode == 0, done.stderr
    reports = json.loads(done.stdout)
    assert {kernel for _, kernel, *_ in reports} == {
        "asymmetry",
        "core",
        "strips",
        "rest",
        "scan",
        "product",
        "witness",
        "offer",
        "commit",
    }
    assert [report for report in reports if report[2]] == []


@pytest.mark.parametrize("target", ["sm_80", "sm_90"])
def test_what_can_be_counted_of_float32(target):
    done = without_interpreter(COUNT, target)
    assert done.returncode == 0, done.stderr
    counts = json.loads(done.stdout)
    assert counts["resident"] >= 2 and counts["fetches_ahead"] and counts["share"] >= 0.85
    assert counts["core"] <= 48_000 and counts["codes_of_stages"] == 3


@pytest.mark.skipif(has_gpu(), reason="the other tests run the kernels on the GPU")
def test_the_compiled_code_gives_right_answers():
    done = without_interpreter(
        "import sys, pytest; sys.exit(pytest.main(sys.argv[1:]))", str(ROOT / "tests/ptx/cases.py")
    )
    assert done.returncode == 0, done.stdout


def test_kappa_eight_stores_at_most_a_seventh():
    def stores(kappa):
        settings = TUNABLE.resolve(Request(block_size=32, kappa=kappa), np.dtype("float32"), 8192)
        launches = model.of_the_schedule(audit.blocked_launches("float32", 8192, settings))
        return sum(model.traffic(launch)[0] for launch in launches)

    for kappa in (1, 8):  # ragged tiles count in full, and a few blocks of each core are stored twice
        assert 1 <= stores(kappa) / (32 * 32 * schedule.traffic(256, kappa).stores) < 1.01
    assert 7 * stores(8) <= stores(1)


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
@pytest.mark.parametrize(
    ("before", "advice"), [("", "TRITON_INTERPRET=1"), ("sys.modules['triton'] = None", "gpu extra")]
)
def test_naming_the_back_end_where_it_cannot_run_says_what_to_do(before, advice):
    done = without_interpreter(f"import sys, fw_tensor\n{before}\nfw_tensor.floyd_warshall([[0.]], backend='triton')")
    assert "BackendError" in done.stderr and advice in done.stderr.splitlines()[-1]
