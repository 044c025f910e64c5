"""Imports run one way. Each row may import only from the rows above it."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import caliop

ROOT = Path(__file__).parents[1]
LIBRARY = [
    "errors html_table instrument kernels",
    "geography profiles",
    "io noise",
    "detection layers",
    "climatology studies",
    "public workspace",
    "plot simulate",
]
WORKSPACE = ["jobs", "store", "notes", "derive", "intake", "queries", "workspace", "check fetch"]
APP = [
    "visitor elements typed",
    "state",
    "render",
    "pages",
    "link notebook",
    "shell",
    "hosting",
    "cli",
    "__main__",
]


PACKAGES = {"caliop": "caliop", "app": "caliop_app"}


def dotted(path):
    """The name under which a file or a folder of this repository is imported."""
    top, *rest = Path(path).with_suffix("").parts
    return tuple(part for part in (PACKAGES[top], *rest) if part != "__init__")


def imports(folder):
    """(file, the part of the package that it is in, dotted name imported), lazy ones too."""
    for file in sorted((ROOT / folder).rglob("*.py")):
        part = file.relative_to(ROOT / folder).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for each in node.names:
                    name = prefix + each.name
                    if prefix == "caliop." and each.name in caliop._MODULES:
                        name = f"caliop.{caliop._MODULES[each.name]}"
                    yield file, part, tuple(name.split("."))


@pytest.mark.parametrize(
    ("folder", "rows"), [("caliop", LIBRARY), ("caliop/workspace", WORKSPACE), ("app", APP)]
)
def test_a_part_imports_only_from_earlier_rows(folder, rows):
    row = {part: number for number, parts in enumerate(rows) for part in parts.split()}
    depth, backwards = len(package := dotted(folder)), []
    for file, part, name in imports(folder):
        if name[:depth] == package and part != "__init__":
            other = name[depth] if len(name) > depth else "__init__"
            if other != part and row.get(other, len(rows)) >= row[part]:
                backwards.append(f"{file.relative_to(ROOT)} imports {'.'.join(name)}")
    assert backwards == []


def test_no_modules_import_each_other_in_a_circle():
    files = [file.relative_to(ROOT) for top in PACKAGES for file in (ROOT / top).rglob("*.py")]
    needs = {dotted(file): set() for file in files}
    for top in PACKAGES:
        for file, _, name in imports(top):
            while name and name not in needs:
                name = name[:-1]
            needs[dotted(file.relative_to(ROOT))] |= {name} - {()}
    assert needs["caliop_app", "link"] >= {("caliop_app", "pages"), ("caliop_app", "state")}
    TopologicalSorter(needs).prepare()  # Its CycleError names the modules of the circle.


def test_a_page_imports_only_its_own_folder_and_the_shared_one():
    foreign = [
        f"{file.relative_to(ROOT)} imports {'.'.join(name)}"
        for file, page, name in imports("app/pages")
        if name[:2] == ("caliop_app", "pages") and name[2:3] not in [(page,), ("shared",)]
    ]
    assert foreign == []


def test_the_library_imports_no_front_end():
    front_ends = {"caliop_app", "panel", "param"}
    assert [file for file, _, name in imports("caliop") if name[0] in front_ends] == []


def test_only_plot_imports_a_library_that_draws():
    drawing = {"bokeh", "matplotlib", "holoviews", "datashader"}
    assert {part for _, part, name in imports("caliop") if name[0] in drawing} == {"plot"}


def test_only_the_readers_and_the_workspace_know_a_file_format():
    formats = {"pyhdf", "h5py", "h5netcdf", "sqlite3"}
    assert {part for _, part, name in imports("caliop") if name[0] in formats} == {
        "io",
        "workspace",
    }


def test_importing_the_package_loads_none_of_its_dependencies():
    """xarray imports it for the engine, in every program that opens any file."""
    script = "import sys, caliop; print(*{'numba', 'pandas', 'scipy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
