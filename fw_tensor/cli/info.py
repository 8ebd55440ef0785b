"""Show the hardware, the back ends and the tuned profiles."""

import os
import platform
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from fw_tensor import __version__
from fw_tensor.api.selftest import Check, run_checks
from fw_tensor.cli.terminal import print_json, print_rows
from fw_tensor.dense.devices import has_gpu, has_gpu_extra, triton_problem
from fw_tensor.dense.registry import tunable
from fw_tensor.dense.settings import Request
from fw_tensor.errors import VerificationError
from fw_tensor.kernels.isa import active_set, processor_name
from fw_tensor.machine.profiles import profile_path, read_profiles
from fw_tensor.machine.resources import available_memory, format_bytes, usable_cores

PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "jax", "jaxlib", "jax-cuda13-plugin", "torch", "triton")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--size", type=int, default=2048, help="show the settings for this many vertices (default: 2048)"
    )
    parser.add_argument("--check", action="store_true", help="test and time every back end, for a bug report")
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def _triton_status() -> str:
    if not has_gpu_extra():
        return "not installed; it needs the gpu extra"
    if os.environ.get("TRITON_INTERPRET") == "1":
        return "in the interpreter, which is for tests"
    if not has_gpu():
        return "installed, but there is no GPU"
    return f"cannot run ({problem})" if (problem := triton_problem()) else f"ready on {tunable('triton').devices()[0]}"


def _facts(size: int) -> dict[str, Any]:
    settings = {
        name: tunable("cpu").resolve(Request(), np.dtype(name), size) for name in ("float64", "float32", "uint16")
    }
    return {
        "version": __version__,
        "processor": processor_name(),
        "instruction_set": active_set().name,
        "threads": usable_cores(),
        "available_memory": available_memory(),
        "backends": {
            "cpu": f"ready, llvmlite {version('llvmlite')}",
            "jax": f"ready, JAX {version('jax')}",
            "triton": _triton_status(),
        },
        "settings": {
            name: {"block_size": s.block_size, "kappa": s.kappa, **dict(s.knobs), "origin": s.origin}
            for name, s in settings.items()
        },
        "profile_path": str(profile_path()),
        "profiles": [asdict(profile) for profile in read_profiles()],
    }


def _knobs(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items() if name != "origin")


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "system": platform.platform()}
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _print_checks(versions: dict[str, str], checks: list[Check]) -> None:
    print(f"\n{', '.join(f'{name} {number}' for name, number in versions.items())}\n")
    rows = [(*check[:5], f"{1000 * check.seconds:.3g}" if check.seconds else "", check.note) for check in checks]
    print_rows([("Back end", "Mode", "Case", "n", "Result", "ms", ""), *rows], right=(3, 5))


def run(flags: Namespace) -> None:
    facts, checks = _facts(flags.size), list(run_checks()) if flags.check else []
    if flags.check:
        import jax

        facts["versions"] = {
            **_versions(),
            "jax devices": ", ".join(device.device_kind for device in jax.local_devices()),
        }
        facts["checks"] = [check._asdict() for check in checks]
    if flags.json:
        print_json(facts)
    else:
        _print_facts(facts, flags.size)
    if flags.check and not flags.json:
        _print_checks(facts["versions"], checks)
    if wrong := dict.fromkeys(check.backend for check in checks if check.outcome != "agrees"):
        raise VerificationError(f"the check failed for {' and '.join(wrong)}; please report the output above")


def _print_facts(facts: dict[str, Any], size: int) -> None:
    rows = [
        ("fw-tensor", facts["version"]),
        ("Processor", f"{facts['processor']}, {facts['instruction_set']}, threads: {facts['threads']}"),
        ("Memory", f"{format_bytes(facts['available_memory'])} available"),
        *((f"Back end {name}", status) for name, status in facts["backends"].items()),
        *(
            (f"cpu {name}, n={size}", f"{_knobs(values)}, from {values['origin']}")
            for name, values in facts["settings"].items()
        ),
        ("Profiles", f"{len(facts['profiles']) or 'none'} in {facts['profile_path']}; fw-tune makes them"),
    ]
    for profile in facts["profiles"]:
        scope = f"n={profile['min_size']}..{profile['max_size']} on {profile['device']}"
        rows.append(
            (
                f"  {profile['backend']} {profile['dtype']}",
                f"{scope}: {_knobs(profile['settings'])} ({profile['basis']})",
            )
        )
    print_rows(rows)
