"""Whatever is public stays supported. tests/public.txt lists it; lines may be added there, and never taken out."""

import inspect
import re
from importlib import import_module
from typing import get_args

import numpy as np
import scipy.sparse.csgraph
from conftest import ROOT

import fw_tensor as fw
from fw_tensor.api import hints
from fw_tensor.dense.registry import BACKENDS
from fw_tensor.graphs.semirings import SEMIRINGS, SemiringName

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
        yield from (
            describe(f"{kind.__name__}.{member}", getattr(kind, member, None)) for member in object.__dir__(made)
        )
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


def own_public_names():
    for module in map(import_module, MODULES):
        for name in getattr(module, "__all__", []):
            if getattr(value := getattr(module, name), "__module__", "").startswith(("fw_tensor", "autotune")):
                yield name, value
    for made in one_of_each_result():
        for name in dir(made):
            if (
                not name.startswith("_")
                and inspect.isroutine(value := getattr(type(made), name, None))
                and callable(value)
            ):
                yield f"{type(made).__name__}.{name}", value


def test_every_parameter_is_explained_and_every_function_has_an_example():
    functions = {name: value for name, value in own_public_names() if inspect.isroutine(value)}
    assert len(functions) > 70
    for name, function in functions.items():
        text = inspect.getdoc(function) or ""
        explained = {word for line in re.findall(r"(?m)^([\w*, ]+) : ", text) for word in re.findall(r"\w+", line)}
        assert set(inspect.signature(function).parameters) - {"self"} <= explained, name
        assert ">>> " in text, name


def test_every_attribute_that_tab_completion_shows_is_explained():
    for made in one_of_each_result():
        about_class = " ".join(re.findall(r"(?m)^([\w, ]+) : ", inspect.getdoc(type(made))))
        for name in (name for name in dir(made) if not name.startswith("_")):
            member = getattr(type(made), name, None)
            assert name in re.findall(r"\w+", about_class) or (hasattr(member, "__get__") and member.__doc__), name
    graph = one_of_each_result()[0]
    assert not {"split_ends", "network", "view"} & set(dir(graph)) and len(graph.split_ends()) == 2


def test_an_editor_knows_every_name():
    assert get_args(hints.MethodName) == ("auto", *fw.METHODS)
    assert get_args(hints.BackendName) == ("auto", *BACKENDS) and get_args(SemiringName) == tuple(SEMIRINGS)


def test_a_result_is_an_array_and_a_picture_in_a_notebook(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    result = fw.shortest_paths([[0, 2], [5, 0]], progress=True)
    assert "100%" in capsys.readouterr().err
    assert np.asarray(result) is result.distances and np.array(result, "int8").tolist() == [[0, 2], [5, 0]]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert fw.betweenness(result.graph).to_pandas(edges=True)["betweenness"].tolist() == [1, 1]
