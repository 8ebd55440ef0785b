"""Whatever is public stays supported. tests/public.txt lists it; lines may be added there, and never taken out."""

import inspect
from importlib import import_module

from conftest import ROOT

MODULES = ["fw_tensor", "fw_tensor.csgraph", "fw_tensor.generate", "fw_tensor.errors", "autotune"]
MADE_BY_FUNCTIONS = {"Graph", "ShortestPaths", "Routes", "Summary", "Betweenness"}


def describe(name, value):
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return name
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def public_lines():
    for module in map(import_module, MODULES):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if name.endswith("Error")]):
            value = getattr(module, name)
            yield describe(f"{module.__name__}.{name}", value)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name} is {base.__name__}" for base in value.__mro__[1:] if "Error" in base.__name__)
            for member in dir(value) if name in MADE_BY_FUNCTIONS else ():
                yield describe(f"{name}.{member}", getattr(value, member))
    yield from (f"method {name}" for name in import_module("fw_tensor").METHODS)


def is_kept(line, present):
    """A signature may gain arguments that have defaults and go by keyword."""
    if line in present or "*, " not in line:
        return line in present
    start, keywords = line.removesuffix(")").split("*, ")
    successors = (now.removesuffix(")").split("*, ")[1].split(", ") for now in present if now.startswith(f"{start}*, "))
    return any(
        set(keywords.split(", ")) <= set(now) and all("=" in added for added in set(now) - set(keywords.split(", ")))
        for now in successors
    )


def test_every_public_name_keeps_its_signature():
    pinned, present = set((ROOT / "tests" / "public.txt").read_text().splitlines()), set(public_lines())
    assert [line for line in pinned if not is_kept(line, present)] == []
    assert {line for line in present if line.startswith(tuple(MODULES))} - pinned == set()
