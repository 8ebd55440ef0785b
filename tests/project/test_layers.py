"""Imports point only down the layers."""

import ast
from graphlib import TopologicalSorter

from conftest import ROOT

from fw_tensor.kernels import sources

LAYERS = [
    ["autotune", "fw_tensor.__main__", "fw_tensor.csgraph", "fw_tensor.__init__"],
    ["fw_tensor.cli", "fw_tensor.compat"],
    ["fw_tensor.traffic", "fw_tensor.geo"],
    ["fw_tensor.api"],
    ["fw_tensor.running"],
    ["fw_tensor.planning", "fw_tensor.soft"],
    ["fw_tensor.reductions"],
    ["fw_tensor.dense", "fw_tensor.sparse", "fw_tensor.sssp", "fw_tensor.io", "fw_tensor.generate"],
    ["fw_tensor.tasks", "fw_tensor.trees"],
    ["fw_tensor.graphs", "fw_tensor.tables", "fw_tensor.vectors"],
    ["fw_tensor.kernels"],
]


def depth_of(module):
    package = ".".join(module.split(".")[: 1 if module.startswith("autotune") else 2])
    return next((depth for depth, names in enumerate(LAYERS) if package in names), len(LAYERS))


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_no_import_points_up():
    paths = [path for package in ("fw_tensor", "autotune") for path in (ROOT / package).rglob("*.py")]
    pairs = [
        (".".join(path.relative_to(ROOT).with_suffix("").parts), name) for path in paths for name in imports_of(path)
    ]
    assert len(pairs) > 500
    assert [(module, name) for module, name in pairs if depth_of(name) < depth_of(module)] == []


def test_no_compiled_method_hides_a_field():
    """Numba gives such a method to every named tuple, once the file that declares it is imported."""
    methods, fields = set(), set()
    for path in (ROOT / "fw_tensor").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef) and "compiled" in map(ast.unparse, node.decorator_list):
                methods.add(node.name)
            if isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases):
                fields |= {line.target.id for line in node.body if isinstance(line, ast.AnnAssign)}
    assert methods and fields
    assert methods & fields == set()


def test_a_kernel_s_digest_sees_every_import():
    for path in (ROOT / "fw_tensor").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        assert modules_imported_by(path) - {"fw_tensor.csgraph"} <= sources.imports_of(module), module


def modules_imported_by(path):
    """Inside functions and for annotations too."""
    homes = {
        name if (ROOT / f"{name.replace('.', '/')}.py").exists() else name.rpartition(".")[0]
        for name in imports_of(path)
    }
    return {name for name in homes if name.startswith(("fw_tensor.", "autotune."))}


def test_no_imports_form_a_circle():
    paths = [path for package in ("fw_tensor", "autotune") for path in (ROOT / package).rglob("*.py")]
    imports = {".".join(path.relative_to(ROOT).with_suffix("").parts): modules_imported_by(path) for path in paths}
    assert len(list(TopologicalSorter(imports).static_order())) > 200
