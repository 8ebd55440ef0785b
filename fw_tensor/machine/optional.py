"""Importing the packages that only an extra installs."""

import importlib
from typing import Any

from fw_tensor.errors import BackendError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f"{purpose} needs {module.partition('.')[0]} ({error}); install fw-tensor with its "
            f"{extra} extra: pip install '.[{extra}]' in a clone"
        ) from error


def geography(module: str) -> Any:
    """A part of `fw_tensor.geo`. That lies above the core, which hands work to it only through this."""
    return importlib.import_module(f"fw_tensor.geo.{module}")
