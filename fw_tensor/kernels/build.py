"""Compiles the units that the package ships. The build back end runs this file as a program."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

from fw_tensor.kernels.isa import InstructionSet, shipped_sets
from fw_tensor.kernels.loader import load_compiler
from fw_tensor.kernels.sources import PACKAGE, write_manifest
from fw_tensor.kernels.units import SHIPPED_FOLDER, Unit, catalogues, read_object, store_object
from fw_tensor.machine.resources import usable_cores

MOST_WORKERS = 8  # each takes a second to start, and some hundred megabytes
_DECLARES_UNITS = re.compile(r"^@(\w*kernel|shipped|queue)$", re.MULTILINE)

Key = tuple[str, str]  # a unit's name and variant
Lacking = dict[Key, list[InstructionSet]]


@cache
def units_for(isa: InstructionSet) -> dict[Key, Unit]:
    for path in sorted(PACKAGE.rglob("*.py")):
        if _DECLARES_UNITS.search(path.read_text("utf-8")):
            import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    return {(unit.name, unit.variant): unit for catalogue in catalogues for unit in catalogue(isa)}


def lacking(sets: Sequence[InstructionSet], folders: Sequence[Path]) -> Lacking:
    """The units that none of these folders has, each with the instruction sets that lack it."""
    found: Lacking = {}
    for isa in sets:
        for key, unit in units_for(isa).items():
            if not any(read_object(folder / unit.file_name(isa)) for folder in folders):
                found.setdefault(key, []).append(isa)
    return found


def _compile(units: Lacking, folder: Path) -> None:
    load_compiler().drop_negative_indices()
    for key, sets in units.items():
        unit = units_for(sets[0])[key]
        ir_text = unit.lower()
        for isa in sets:
            store_object(folder, unit, isa, load_compiler().object_code(ir_text, unit, isa))


@contextmanager
def _environment_of_workers() -> Iterator[None]:
    """Numba is to leave all optimising to us, or the code would be shaped for the machine that builds it."""
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    with mock.patch.dict(os.environ, others, clear=True, NUMBA_OPT="0", NUMBA_LOOP_VECTORIZE="0"):
        yield


def compile_into(folder: Path, units: Lacking, report: Callable[[float], None] | None = None) -> None:
    """The units of one module share their helpers, and so go to one worker."""
    by_module: dict[str, Lacking] = {}
    for key, sets in units.items():
        by_module.setdefault(units_for(sets[0])[key].modules[-1], {})[key] = sets
    longest_first = sorted(by_module, key=lambda name: -os.path.getsize(str(sys.modules[name].__file__)))
    shares, done = [by_module[name] for name in longest_first], 0
    workers = max(min(usable_cores(), MOST_WORKERS, len(shares)), 1)
    with _environment_of_workers(), ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for _ in pool.map(_compile, shares, [folder] * len(shares)):
            done += 1
            if report:
                report(done / len(shares))


def _show_tenths() -> Callable[[float], None]:
    shown = set[int]()

    def show(fraction: float) -> None:
        if (tenth := int(10 * fraction)) not in shown:
            shown.add(tenth)
            print(f"Compiled {fraction:.0%}", file=sys.stderr, flush=True)

    return show


def build() -> None:
    """Bring the package's own folder of machine code up to date with its sources."""
    wanted = {SHIPPED_FOLDER / unit.file_name(isa) for isa in shipped_sets() for unit in units_for(isa).values()}
    for stale in set(SHIPPED_FOLDER.glob("*/*")) - wanted:
        stale.unlink()
    if units := lacking(shipped_sets(), [SHIPPED_FOLDER]):
        print(f"Compiling {len(units)} kernels for {', '.join(isa.name for isa in shipped_sets())}", file=sys.stderr)
        compile_into(SHIPPED_FOLDER, units, _show_tenths())
    write_manifest(
        tuple(module for isa in shipped_sets() for unit in units_for(isa).values() for module in unit.modules)
    )


if __name__ == "__main__":
    build()
