"""Every example in the README, the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

import fw_tensor as fw
from fw_tensor.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    path
    for path in sorted([*(ROOT / "fw_tensor").rglob("*.py"), *(ROOT / "autotune").glob("*.py")])
    if ">>> " in path.read_text()
]


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_s_examples_run_and_its_links_lead_somewhere(page):
    text = page.read_text()
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0
    for picture in re.findall(r'savefig\("(.*?)"', text):
        assert Path(picture).stat().st_size and f"]({picture})" in text
    for command in re.findall(r"(?m)^(?:fw-tensor|scripts/run) ((?!cluster)[a-z]+ .*)$", text):
        assert main(shlex.split(command, comments=True)) == 0
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not heading or re.search(
            rf"(?im)^#+ {heading.replace('-', ',?.')}$", target.read_text().replace("`", "")
        )


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_docstrings(path):
    outcome = doctest.testmod(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert outcome.attempted and not outcome.failed


def test_the_docs_list_every_method_as_the_table_has_it():
    text = (ROOT / "docs" / "methods.md").read_text()
    assert [name for name, method in fw.METHODS.items() if f"| `{name}` | {method.summary} |" not in text] == []


def test_the_example_learns_travel_times():
    outcome = runpy.run_path("examples/learn_weights.py")
    assert outcome["after"] < outcome["before"] / 3


def first_program_on(page):
    return re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())[1]


def test_the_recipe_for_lima(data, tmp_path):
    (tmp_path / "Lima").symlink_to(data / "gmns" / "Lima")
    exec(first_program_on("recipes.md"), names := {"fw": fw})
    assert names["skim"].distances.shape == (449, 449) and names["flows"].sum() > 0


def test_the_five_lines_for_helsinki(data, tmp_path):
    (tmp_path / "Helsinki.osm.pbf").symlink_to(data / "geo" / "Helsinki.osm.pbf")
    for name in ("addresses.csv", "clinics.csv"):
        (tmp_path / name).write_text("lon,lat\n24.940,60.168\n24.950,60.172\n24.945,60.170\n24.948,60.166\n")
    exec(first_program_on("places.md"), names := {})
    assert names["minutes"].nnz == 12
