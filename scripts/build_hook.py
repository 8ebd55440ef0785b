"""Hatchling's hook: every wheel, an editable one too, gets the machine code of the kernels."""

import os
import platform
import subprocess
import sys
import sysconfig

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def platform_tag() -> str:
    if sys.platform == "darwin":  # Python may be built for two architectures, but the kernels are for one
        return f"macosx_11_0_{platform.machine()}"
    if manylinux := os.environ.get("AUDITWHEEL_PLAT"):  # set in a manylinux image; the wheel links no library
        return manylinux
    return sysconfig.get_platform().replace("-", "_").replace(".", "_")


class MachineCode(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        subprocess.run([sys.executable, "-m", "fw_tensor.kernels.build"], cwd=self.root, check=True)
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{platform_tag()}"
        build_data["artifacts"].append("/fw_tensor/kernels/built")
