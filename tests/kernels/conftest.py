"""A copy of the package in which one kernel is built anew."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from dipy_xst import _kernels

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def package(tmp_path):
    """The checkout's sources in `tmp_path`, with the installed kernels."""
    copy = tmp_path / "dipy_xst"
    shutil.copytree(ROOT / "dipy_xst", copy, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    shutil.copy(ROOT / "meson.build", tmp_path)
    installed = Path(_kernels.compiled("assembly").__file__).parents[1]
    for name in _kernels.available_builds():
        shutil.copytree(installed / name, copy / "_kernels" / name, dirs_exist_ok=True)
    return copy


@pytest.fixture
def build(package):
    """Builds one kernel of one build into `package`, with meson's options and more variables."""

    def run(name, kernel, *options, **variables):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        target = f"dipy_xst/_kernels/{name}/{kernel}{sysconfig.get_config_var('EXT_SUFFIX')}"
        place = {"cwd": package.parent, "env": {**os.environ, "PATH": path, **variables}}
        subprocess.run(["meson", "setup", "build", *options], check=True, **place)
        subprocess.run(["ninja", "-C", "build", target], check=True, **place)
        shutil.copy(package.parent / "build" / target, package.parent / target)

    return run
