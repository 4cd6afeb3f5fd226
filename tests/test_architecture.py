import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import dipy_xst
from dipy_xst._extras import EXTRAS

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "dipy_xst"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The manual's table of folders is the rule.
MANUAL = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(\w+)/` \|", MANUAL, flags=re.M)


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0 or path.parent.name == "_kernels", f"{path}: a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for package, layer, *_ in (f"{name}.".split(".") for name in names):
            if package == "dipy_xst":
                yield dipy_xst._HOMES.get(layer, layer)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = set(LAYERS[: LAYERS.index(layer)])
    for path in (PACKAGE / layer).rglob("*.py"):
        assert not above & set(imported_layers(path)), path


def imported_modules(path, known):
    """Those that it names anywhere, even inside a function or for its types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in known)
        elif isinstance(node, ast.ImportFrom):
            home = f"dipy_xst._kernels.{node.module}" if node.level else node.module
            for alias in node.names:
                yield from [name for name in (f"{home}.{alias.name}", home) if name in known][:1]


def test_no_files_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {name: set(imported_modules(path, modules)) for name, path in modules.items()}
    assert "dipy_xst.case.state" in graph["dipy_xst.case.case"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_every_exported_name_exists():
    assert all(callable(getattr(dipy_xst, name)) for name in dipy_xst.__all__)


def test_the_version_is_one():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert PROJECT["version"] == dipy_xst.__version__
    assert f"\nversion: {dipy_xst.__version__}\n" in citation


def test_the_install_hints_match_the_extras():
    extras = PROJECT["optional-dependencies"]
    for extra, modules in EXTRAS.items():
        listed = set(extras[extra])
        own = listed - {"dipy_xst[cst]"}
        assert own <= set(modules.values()) <= own | set(extras["cst"] if own < listed else ())


def test_the_trackers_commands_need_no_extra_and_no_pictures():
    extras = {module for modules in EXTRAS.values() for module in modules}
    script = f"""
import sys
sys.modules.update(dict.fromkeys({sorted(extras | {"matplotlib"})}))
import dipy_xst.pipelines.measure, dipy_xst.pipelines.track, dipy_xst.pipelines.tract_inputs
"""
    subprocess.run([sys.executable, "-c", script], check=True)
