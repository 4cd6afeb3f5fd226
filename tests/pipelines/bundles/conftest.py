"""A coarse synthetic head made from the template, and one full run on it that the tests share."""

import dataclasses
import types

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.interpolate import PchipInterpolator
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

# The right tract in MNI mm: a trunk, then one branch to each zone.
TRUNK = [(6, -26, -45), (13, -17, -16), (22, -15, 10)]
BRANCHES = [
    ((-1, -5, 0), [(19, -23, 35), (10, -27, 66)]),
    ((0, 0, 0), [(27, -17, 35), (34, -19, 62)]),
    ((1, 5, 0), [(32, -7, 26), (52, -4, 36)]),
]
LESION_CENTRE, LESION_RADIUS = np.array([-38.0, -40.0, 30.0]), 8.0
# The scanner's origin is far to the left, so the sign of x does not tell the side.
HEAD = from_matvec(Rotation.from_euler("x", 10, degrees=True).as_matrix(), [90, 15, -20])
T1_SESSION = from_matvec(Rotation.from_euler("z", 8, degrees=True).as_matrix(), [-20, 12, 9])
AWKWARD_NAME = "=1<b>é & 'x' <!--"


def grid(spacing):
    """An LAS affine in MNI space, and its voxel centres."""
    shape = (np.array([168, 204, 160]) / spacing).astype(int) + 1
    affine = from_matvec(np.diag([-spacing, spacing, spacing]), [84, -118, -70])
    return affine, apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def centre_lines():
    """Points along all six bundles, with shape (6, 200, 3)."""
    lines = []
    for offset, branch in BRANCHES:
        knots = np.array([*(np.add(TRUNK, np.outer([0.3, 0.5, 1], offset))), *branch])
        along = np.r_[0, np.linalg.norm(np.diff(knots, axis=0), axis=1).cumsum()]
        lines.append(PchipInterpolator(along, knots)(np.linspace(0, along[-1], 200)))
    return np.concatenate([lines, np.multiply(lines, [-1, 1, 1])])


def simulate(points, bvecs, tissues):
    """The signal at b = 0 and 1000 s/mm², with `bvecs` in MNI axes."""
    grey, white = tissues(points)
    lines = centre_lines()
    tangents = np.gradient(lines, axis=1).reshape(-1, 3)
    gap, nearest = KDTree(lines.reshape(-1, 3)).query(points)
    tract = gap < 6
    white[tract], grey[tract] = 1, 0
    # Other white matter circles the middle of the brain, across the tract.
    fibre = np.where(
        tract[..., None], tangents[nearest], np.cross(points + [0.1, 20, 0], [0, 0, 1])
    )
    fibre /= np.linalg.norm(fibre, axis=-1, keepdims=True)
    brain = ndimage.binary_fill_holes(ndimage.binary_closing(grey + white > 0.3))
    fluid = brain * np.clip(1 - grey - white, 0, 1)
    b = np.linalg.norm(bvecs, axis=1)
    signal = (
        white[..., None] * np.exp(-b * (0.35 + 1.2 * (fibre @ bvecs.T) ** 2))
        + grey[..., None] * 1.3 * np.exp(-b * 0.85)
        + fluid[..., None] * 2.5 * np.exp(-b * 3.0)
    )
    return 1000 * np.abs(signal + np.random.default_rng(0).normal(0, 0.01, signal.shape))


@pytest.fixture(scope="session")
def head(tmp_path_factory, tissues):
    """The files of a scan, and of a T1 from another session with a lesion and an fMRI map."""
    folder = tmp_path_factory.mktemp("head")
    turns, heights = np.arange(24) * 2.4, (np.arange(24) + 0.5) / 24
    ring = np.sqrt(1 - heights**2)
    bvecs = np.r_[[[0, 0, 0]], np.c_[ring * np.cos(turns), ring * np.sin(turns), heights]]
    affine, points = grid(3.5)
    stem = folder / AWKWARD_NAME
    signal = simulate(points, bvecs, tissues).astype("f4")
    nib.save(nib.Nifti1Image(signal, HEAD @ affine), f"{stem}.nii")
    np.savetxt(f"{stem}.bval", [1000 * bvecs.any(axis=1)])
    np.savetxt(f"{stem}.bvec", (bvecs * [-1, 1, 1]).T)

    affine, points = grid(2.0)
    grey, white = tissues(points)
    images = {
        "t1": 60 * grey + 100 * white,
        "lesion": np.linalg.norm(points - LESION_CENTRE, axis=-1) <= LESION_RADIUS,
        "fmri": 12 - np.linalg.norm(points - [-34, -19, 60], axis=-1),
    }
    for name, values in images.items():
        image = nib.Nifti1Image(values.astype("f4"), T1_SESSION @ HEAD @ affine)
        nib.save(image, folder / f"{name}.nii")
    return types.SimpleNamespace(
        dwi=f"{stem}.nii",
        folder=folder,
        to_scan=lambda mni: apply_affine(HEAD, mni),
        to_mni=lambda world: apply_affine(np.linalg.inv(HEAD), world),
        to_t1=lambda world: apply_affine(T1_SESSION, world),
        lesion_centre=LESION_CENTRE,
        lesion_radius=LESION_RADIUS,
        centre_lines=centre_lines(),
    )


@pytest.fixture(scope="session")
def finished(head, tmp_path_factory):
    """A run of the command: its `folder`, its `arguments`, and the `state` and `search` saved."""
    from dipy_xst.case import case
    from dipy_xst.workflows.cst import CstFlow

    folder, states, save = tmp_path_factory.mktemp("cst"), [], case.save_case

    def remember(state, *arguments):
        states.append(state)
        return save(state, *arguments)

    arguments = [head.dwi, "--t1", head.folder / "t1.nii", "--lesion", head.folder / "lesion.nii"]
    arguments = [*map(str, arguments), "--seeds_per_voxel", "12"]
    more = ["--bootstrap", "1", "--region", f"hand_left={head.folder}/fmri.nii:above=3.1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(case, "save_case", remember)
        assert CstFlow.main([*arguments, *more, "--out_dir", str(folder)]) == 0
    (state,) = states
    return types.SimpleNamespace(
        folder=folder, arguments=arguments, state=state, search=state.search
    )


@pytest.fixture
def case(finished):
    """That run in memory, to be edited."""
    from dipy_xst import Case

    return Case(finished.state)


@pytest.fixture
def tracked(monkeypatch):
    """The list of the tracts that are tracked, and not taken from before."""
    from dipy_xst.bundles import find

    seen, track = [], find.track_bundle
    monkeypatch.setattr(
        find,
        "track_bundle",
        lambda b, side, *a: seen.append(f"{b.name}_{side}") or track(b, side, *a),
    )
    return seen


@pytest.fixture
def search(finished):
    """That run's, as if no stray had turned off along the other white matter, to the lesion."""
    search, far = finished.search, {"in_lesion": 0, "lesion_min_mm": 99.0}
    strays = {key: row | far for key, row in search.rows.items() if key.part == "other"}
    return dataclasses.replace(search, rows=search.rows | strays)


@pytest.fixture
def stages(finished, monkeypatch):
    """The slow stages give the shared run's results at once. The list names those that ran."""
    from dipy_xst.prepare import stages

    prepared, ran = finished.search.prepared, []
    results = {
        "find_corrections": prepared.own_corrections,
        "_with_t1": (prepared.corrections, prepared.t1_to_scan),
        "register_template": prepared.template,
    }
    for name, result in results.items():
        monkeypatch.setattr(stages, name, lambda *_, n=name, r=result, **__: ran.append(n) or r)
    return ran
