"""Gathers the pages of the site in a folder: the Markdown as it is, its order, and a reference that the code writes."""

import contextlib
import inspect
import io
import os
import shutil
import sys
from pathlib import Path

import autotune
import fw_tensor as fw
from autotune.cli import main as tune
from fw_tensor.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[2]
ORDER = {
    "Start here": "self docs/words",
    "Tutorials": "docs/tutorials/jax docs/tutorials/city docs/tutorials/traffic",
    "How-to guides": "docs/recipes docs/python docs/commands docs/questions docs/along docs/turns docs/equilibrium "
    "docs/places docs/jax docs/algebras docs/scale docs/gpu docs/tuning docs/compatibility",
    "Reference": "functions classes errors generators drop-in tuner flags docs/formats",
    "How it works": "docs/methods docs/performance docs/single-source docs/development",
}


def heading(text, line="="):
    return f"{text}\n{line * len(text)}\n\n"


def public_members(kind):
    """Those that tab completion shows, and that have a docstring of their own."""
    shown = dir(fw.Graph.from_edges([], [])) if kind is fw.Graph else dir(kind)
    own = (name for name, member in vars(kind).items() if hasattr(member, "__get__") and member.__doc__)
    return [name for name in own if name in shown and not name.startswith("_")]


def entry(module, name):
    value = getattr(module, name)
    if not inspect.isclass(value):
        return f".. autofunction:: {module.__name__}.{name}\n\n"
    if issubclass(value, Exception):
        return f".. autoexception:: {module.__name__}.{name}\n   :show-inheritance:\n\n"
    members = public_members(value)
    options = f"   :members: {', '.join(members)}\n   :exclude-members: __init__, __new__\n" if members else ""
    return f".. autoclass:: {module.__name__}.{name}\n{options}\n"


def page(title, module, is_wanted=callable):
    values = {name: getattr(module, name) for name in module.__all__}
    own = [name for name, value in values.items() if getattr(value, "__module__", "").startswith(("fw_", "autotune"))]
    return heading(title) + "".join(entry(module, name) for name in own if is_wanted(values[name]))


def help_of(title, command, *words):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
        command([*words, "--help"])
    lines = "".join(f"   {line}\n" for line in text.getvalue().splitlines())
    return f"{heading(title, '-')}.. code-block:: text\n\n{lines}\n"


def reference():
    def is_error(value):
        return inspect.isclass(value) and issubclass(value, Exception)

    commands = [help_of(f"fw-tensor {name}", main, name) for name in COMMANDS]
    return {
        "functions": page("Functions", fw, inspect.isfunction),
        "classes": page("Classes", fw, lambda value: inspect.isclass(value) and not is_error(value)),
        "errors": page("Errors", fw, is_error),
        "generators": page("Generators", fw.generate),
        "drop-in": page("The drop-in for SciPy", fw.csgraph, inspect.isfunction),
        "tuner": page("The autotuner", autotune),
        "flags": heading("Commands and their flags") + "".join([*commands, help_of("fw-tune", tune)]),
    }


def gather(folder):
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("docs", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    trees = (
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages.split(), "```"])
        for caption, pages in ORDER.items()
    )
    (folder / "index.md").write_text("\n\n".join([(ROOT / "README.md").read_text("utf-8"), *trees]), "utf-8")
    for name, text in reference().items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


if __name__ == "__main__":
    os.environ["COLUMNS"] = "84"
    gather(Path(sys.argv[1]))
