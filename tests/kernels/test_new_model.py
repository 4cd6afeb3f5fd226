"""Adding a model as the manual says, and the checks on what a kernel declares."""

import importlib
import os
import re
import subprocess
import sys
import textwrap
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dipy_xst import Tracker, TrackingSettings, XSTDirectionGetter, _kernels, sims
from dipy_xst._kernels import guided_fit, integrator, layout, two_tensor
from dipy_xst.reconst import MODELS, DDIModel

ROOT = Path(__file__).resolve().parents[2]
GTAB = sims.gradient_scheme(20)
CROSSING = sims.fibre_signal(GTAB, np.eye(3)[:2], (1.7e-3, 2e-4)).mean(axis=0)

USE = """
import numpy as np
from dipy.tracking.local_tracking import LocalTracking
from dipy_xst import Tracker, TrackingSettings, sims
from dipy_xst.reconst import MODELS

gtab = sims.gradient_scheme(20)
data = np.tile(sims.fibre_signal(gtab, np.eye(3)[:1], (1.7e-3, 2e-4)), (30, 5, 5, 1))
data[20:] = sims.fibre_signal(gtab, np.eye(3)[:1], (2.5e-3, 1e-3))
assert MODELS["tissue"](gtab, max_md=1e-3).fit(data).n_fibres[[0, -1], 0, 0].tolist() == [1, 0]
for options, end in [({}, 29), ({"max_md": 1e-3}, 19)]:
    settings = TrackingSettings.preset(method="tissue", min_length=0, **options)
    tracker, seeds = Tracker.prepare(data, gtab, np.eye(4), settings=settings), [[5, 2, 2]]
    local = LocalTracking(tracker.getter, tracker.criterion, seeds, np.eye(4), 0.5)
    for (line,) in (tracker.track(seeds).streamlines, local):
        assert line[:, 0].min() < 0.5 and abs(line[:, 0].max() - end) < 1, line
"""


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_a_model_added_by_the_manuals_steps_fits_and_tracks(tmp_path, package, build):
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    kernel, model = map(textwrap.dedent, re.findall(r"```py\n(.*?) *```", manual, flags=re.S))
    (package / "_kernels" / "tissue.py").write_text(kernel, encoding="utf-8")
    edit(package / "_kernels" / "meson.build", "models = [", "models = ['tissue', ")
    (package / "reconst" / "tissue.py").write_text(model, encoding="utf-8")
    index = package / "reconst" / "__init__.py"
    edit(index, "\nMODELS", "from dipy_xst.reconst.tissue import TissueModel\nMODELS")
    edit(index, "for model in (", "for model in (TissueModel,")

    # To be quick, the new kernel is not optimised.
    build("baseline", "tissue_entry", "-Doptimization=0")
    environment = {**os.environ, "DIPY_XST_BUILD": "baseline"}
    subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, check=True)


@pytest.mark.parametrize("method", MODELS)
def test_a_kernel_stays_within_what_it_declares(method):
    """As plain Python, on arrays of just the declared sizes, it finds what its build finds."""
    model = MODELS[method](GTAB)
    source = importlib.import_module(f"dipy_xst._kernels.{model.kernel}")
    field = XSTDirectionGetter(model, CROSSING.reshape(1, 1, 1, -1)).field
    constants, params = field.arguments(field.control)[1:3]
    work = np.zeros((source.WORK_ROWS, constants.shape[1]), np.float32)
    result = np.zeros((layout.RESULT_ROWS, layout.RESULT_COLUMNS), np.float32)
    state = np.zeros(layout.STATE_SLOTS, np.float32)
    arrays = (field.values[0, 0, 0], constants, params[: source.N_PARAMS], work, result, state)
    assert source.fit_point(*arrays, (0, 0, 0), 0) == field.probe([[0, 0, 0]])[1][0] > 0
    assert source.fit_point(*arrays, (1.0, 0.0, 0.0), 0.5) > 0


def test_a_kernel_that_declares_too_little_is_named(monkeypatch):
    monkeypatch.setattr("dipy_xst._kernels.ddi.WORK_ROWS", 2)
    with pytest.raises(ValueError, match=r"ddi.py declares WORK_ROWS = 2, but writes to row 50"):
        DDIModel(GTAB).fit(CROSSING)
    monkeypatch.delattr("dipy_xst._kernels.ddi.WORK_ROWS")
    with pytest.raises(ValueError, match="ddi.py must declare WORK_ROWS"):
        DDIModel(GTAB)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_integrator_as_plain_python_traces_what_its_build_does(preset, monkeypatch):
    """More halves than run abreast, and numpy checks each index that the build does not."""
    scan = sims.crossing(70, length=40, radius=6, snr=40, gtab=GTAB)
    settings = TrackingSettings.preset(preset, min_length=0, max_length=3)
    seeds = np.random.default_rng(0).uniform(-4, 4, (layout.ABREAST // 2 + 1, 3))

    def traced():
        return tracker.track(seeds, directions=np.tile([1.0, 0, 0], (len(seeds), 1))).points

    tracker = Tracker.prepare(scan.data, scan.gtab, scan.affine, settings=settings)
    built, kernel = traced(), _kernels.compiled("two_tensor_entry")
    plain = partial(integrator.trace_halves, guided_fit.fit_paths, two_tensor.fit_point)
    monkeypatch.setattr(kernel, "trace", plain)
    assert len(built) > 3 * len(seeds)
    np.testing.assert_allclose(traced(), built, atol=0.01)
