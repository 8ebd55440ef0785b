"""Compile whatever the installed package lacks for this processor, so that no later run waits for it."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from itertools import product

import numpy as np

from fw_tensor.cli.terminal import shows_progress
from fw_tensor.dense.cpu.microkernel import microkernel_unit
from fw_tensor.dense.cpu.tuning import TUNABLE, design_for
from fw_tensor.dense.settings import Request
from fw_tensor.errors import FileError
from fw_tensor.kernels.build import compile_into, lacking
from fw_tensor.kernels.isa import active_set
from fw_tensor.kernels.loader import load
from fw_tensor.kernels.units import SHIPPED_FOLDER, cache_folder
from fw_tensor.machine.profiles import read_profiles
from fw_tensor.machine.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--progress", action=BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def _compile_tuned_tiles() -> None:
    for profile in read_profiles():
        if profile.backend == TUNABLE.backend and profile.device in TUNABLE.devices():
            dtype = np.dtype(profile.dtype)
            settings = TUNABLE.resolve(Request(), dtype, profile.max_size)
            for form, signed in product(TUNABLE.choices(dtype)["form"], (False, True)):
                load(microkernel_unit(design_for(dtype, settings, str(form), may_be_negative=signed)), active_set())


def run(flags: Namespace) -> None:
    isa, folder = active_set(), cache_folder()
    _compile_tuned_tiles()
    if not (units := lacking([isa], [SHIPPED_FOLDER, folder])):
        print(f"All kernels for {isa.name} are ready")
        return
    try:
        with progress_bar(shows_progress(flags.progress), "Compiling") as report:
            compile_into(folder, units, report)
    except OSError as error:
        raise FileError(
            f"cannot keep kernels in {folder}; set NUMBA_CACHE_DIR to a folder that can be written"
        ) from error
    print(f"Compiled {len(units)} kernels for {isa.name} into {folder}")
