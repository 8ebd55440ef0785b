"""Whatever is public stays supported. tests/public.txt lists it; lines may be added there, and never taken out."""

import inspect
from importlib import import_module

import scipy.sparse.csgraph
from conftest import ROOT

import fw_tensor as fw

MODULES = ["fw_tensor", "fw_tensor.csgraph", "fw_tensor.generate", "fw_tensor.errors", "autotune"]


def one_of_each_result():
    """Only an instance shows the attributes that are set when it is made."""
    graph = fw.Graph.from_edges([0], [1])
    result = fw.shortest_paths(graph)
    others = fw.assign(graph, [[0, 1], [0, 0]], capacity=1), fw.snap(graph.with_coordinates([0, 1], [0, 0]), [0], [0])
    return graph, result, result.plan, fw.routes(graph, [0], [1]), fw.summarize(graph), fw.betweenness(graph), *others


def describe(name, value):
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return name
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def public_lines():
    for module in map(import_module, MODULES):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if name.endswith("Error")]):
            if (value := getattr(module, name)) is getattr(scipy.sparse.csgraph, name, None) and "Error" not in name:
                continue
            yield describe(f"{module.__name__}.{name}", value)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name} is {base.__name__}" for base in value.__mro__[1:] if "Error" in base.__name__)
    for made in one_of_each_result():
        kind = type(made)
        yield from (describe(f"{kind.__name__}.{member}", getattr(kind, member, None)) for member in dir(made))
    yield from (f"method {name}" for name in import_module("fw_tensor").METHODS)


def is_optional(line):
    return all("=" in keyword for keyword in line.split("*, ")[1].split(", "))


def is_kept(line, present):
    """A signature may gain arguments that have defaults and go by keyword."""
    if line in present or "*, " not in line:
        return line in present or any(now.startswith(f"{line[:-1]}, *, ") and is_optional(now) for now in present)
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


def test_every_attribute_of_a_result_is_pinned():
    pinned = {line.partition("(")[0] for line in (ROOT / "tests" / "public.txt").read_text().splitlines()}
    for made in one_of_each_result()[1:]:
        assert {f"{type(made).__name__}.{name}" for name in dir(made) if not name.startswith("_")} <= pinned
