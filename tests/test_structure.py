"""The shape of the package. Its layers are import-linter's contracts, in pyproject.toml."""

import ast
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx
import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "controller" / "rulecache"
MOST_MODULES = 16


def imports(package):
    """An edge for every import statement, also in a function or for types alone."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = networkx.DiGraph()
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}:{node.lineno}: a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                named = [name if name in files else node.module for name in inner]
            else:
                continue
            graph.add_edges_from((module, name) for name in named if name in files)
    return graph


def circles(package):
    return [
        sorted(each) for each in networkx.strongly_connected_components(imports(package)) if len(each) > 1
    ]


def crowded(package):
    sizes = Counter(path.parent for path in package.rglob("*.py") if path.name != "__init__.py")
    return {folder.name: size for folder, size in sizes.items() if size > MOST_MODULES}


def test_no_modules_import_one_another_in_a_circle():
    assert circles(PACKAGE) == []


def test_no_folder_has_more_than_16_modules():
    assert crowded(PACKAGE) == {}


@pytest.mark.parametrize(
    "back",
    [
        "import p.a",
        "from p import a",
        "def f():\n from p.a import x",
        "if TYPE_CHECKING:\n from p.a import X",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, back):
    (tmp_path / "p/b").mkdir(parents=True)
    (tmp_path / "p/a.py").write_text("from p.b import y")
    (tmp_path / "p/b/__init__.py").write_text(back)
    assert circles(tmp_path / "p") == [["p.a", "p.b"]]


def test_a_17th_module_is_found(tmp_path):
    for number in range(17):
        assert not crowded(tmp_path)
        (tmp_path / f"m{number}.py").touch()
    assert crowded(tmp_path) == {tmp_path.name: 17}


def test_the_contracts_catch_each_kind_of_breach(tmp_path):
    breaches = {
        "cache": ["rulecache.openflow", "rulecache.kernel", "rulecache.web", "socket", "select", "time"],
        "table": ["rulecache.formats"],
        "kernel": ["rulecache.openflow"],
        "verify": ["rulecache.simulation"],
        "service": ["rulecache.cli"],
    }
    copy = shutil.copytree(PACKAGE, tmp_path / "rulecache", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "stray.py").touch()
    for folder, names in breaches.items():
        (copy / folder / "breach.py").write_text(
            "def f():\n" + "".join(f" import {name}\n" for name in names)
        )
    command = [
        Path(sys.executable).with_name("lint-imports"),
        "--no-cache",
        "--config",
        ROOT / "pyproject.toml",
    ]
    done = subprocess.run(command, cwd=tmp_path, env={"COLUMNS": "200"}, capture_output=True, text=True)
    assert done.returncode == 1 and "rulecache.stray" in done.stdout
    for folder, names in breaches.items():
        for name in names:
            assert f"rulecache.{folder}.breach -> {name} " in done.stdout
