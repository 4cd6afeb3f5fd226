"""The tables and pictures of ``dipy_xst_measure``."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dipy_xst import __version__, io, viz
from dipy_xst._released import with_measure_keys
from dipy_xst.analysis import Profile, SliceProfile
from dipy_xst.analysis.measures import percentile_key
from dipy_xst.bundles.rows import PartMeasures
from dipy_xst.pipelines.measure import MeasureFiles, Measures, MeasureSettings, Scene
from dipy_xst.report.numbers import margin_range, millimetres

FORMAT_VERSION = 1
ASYMMETRIES = {"length_mm": "length", "volume_mm3": "volume"}  # a ratio has no unit


def output_names(files: MeasureFiles, *, pictures: bool) -> list[str]:
    """The names of the files that `save_measures` and `save_pictures` write."""
    return [
        "measures.json",
        "measures.csv",
        "slices.csv",
        *(["profiles.csv"] if files.maps else []),
        *(f"{name}_density.nii.gz" for name in files.tracts),
        *(["tracts.png", "profiles.png"] if pictures else []),
    ]


def save_measures(
    paths: Mapping[str, Path],
    measures: Measures,
    grid: io.Grid,
    files: MeasureFiles,
    settings: MeasureSettings,
) -> None:
    """Write the tables and density maps to `paths`, which is keyed by `output_names`."""
    slices, profiles = [], []
    for name, tract in measures.tracts.items():
        io.save_volume(paths[f"{name}_density.nii.gz"], tract.density, grid.affine)
        for map_name, by_slice in {"": tract.areas, **tract.slices}.items():
            slices += _profile_rows(name, map_name, by_slice)
        for map_name, profile in tract.profiles.items():
            profiles += _profile_rows(name, map_name, profile)
    key = percentile_key(settings.percentile)
    figures = {name: with_measure_keys(t.figures, key) for name, t in measures.tracts.items()}
    single = list(_measure_rows(figures, measures))
    sheets = {"slices.csv": slices, "profiles.csv": profiles, "measures.csv": single}
    for name, rows in sheets.items():
        if name in paths:
            io.write_csv(paths[name], [{**row, "format_version": FORMAT_VERSION} for row in rows])
    summary = {
        "format_version": FORMAT_VERSION,
        "dipy_xst": __version__,
        "inputs": files,
        "settings": {**asdict(settings), "midline": measures.midline},
        "grid": grid,
        "files": list(paths),
        "tracts": figures,
        "agreement": measures.agreement,
        "asymmetry": with_measure_keys(measures.asymmetry, key),
    }
    io.write_json(paths["measures.json"], summary)


def summary_lines(measures: Measures, settings: MeasureSettings) -> Iterator[str]:
    """The main figures, in words."""
    for name, tract in measures.tracts.items():
        figures = tract.figures
        yield f"{name}: {figures['streamlines']} streamlines, {figures['volume_mm3']:.0f} mm3"
        if figures["streamlines"] == 0:
            continue
        for map_name, values in figures["maps"].items():
            yield f"  mean {map_name}: {values['mean']:.4g}"
        for zone, reach in figures["zones"].items():
            yield f"  reaches {zone}: {reach['count']} ({reach['share']:.1%})"
        for lesion, gap in figures["lesions"].items():
            yield (
                f"  distance to {lesion}: minimum {gap['lesion_min_mm']:.2f} mm, percentile "
                f"{settings.percentile:g} at {gap[percentile_key(settings.percentile)]:.2f} mm, "
                f"{gap['in_lesion']} streamlines inside"
            )
            if (margin := PartMeasures.of(gap).margin).low >= 0:
                ends = margin_range(margin, " to ")
                yield f"  margin to {lesion}: {millimetres(margin.figure)} mm, range {ends} mm"
    for pair in measures.agreement:
        yield f"{' and '.join(pair['tracts'])}: Dice {pair['dice']:.3f}, kappa {pair['kappa']:.3f}"
    if measures.asymmetry:
        count, volume = measures.asymmetry["streamlines"], measures.asymmetry["volume_mm3"]
        yield f"Asymmetry (left is positive): streamlines {count:+.3f}, volume {volume:+.3f}"


def _measure_rows(figures: Mapping[str, Any], measures: Measures) -> Iterator[dict[str, Any]]:
    """One row for each figure: its tract, its name, what it is measured against, and its value."""
    entries = [(name, *entry) for name, own in figures.items() for entry in _flat(own)]
    for pair in measures.agreement:
        entries += [(pair["tracts"][0], k, pair["tracts"][1], pair[k]) for k in ("dice", "kappa")]
    both = " vs ".join(measures.tracts)
    for measure, against, value in _flat(measures.asymmetry):
        entries.append((both, f"asymmetry_{ASYMMETRIES.get(measure, measure)}", against, value))
    for entry in entries:
        yield dict(zip(("tract", "measure", "against", "value"), entry, strict=True))


def _flat(figures: Mapping[str, Any]) -> Iterator[tuple[str, str, float]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            for against, group in value.items():
                yield from ((measure, against, figure) for measure, figure in group.items())
        else:
            yield key, "", value


def _profile_rows(tract: str, map_name: str, profile: Profile | SliceProfile) -> list[dict]:
    columns = (
        {"position_mm": profile.position, "area_mm2": profile.area}
        if isinstance(profile, SliceProfile)
        else {"position_percent": profile.position, "streamlines": profile.count}
    )
    columns |= {"mean": profile.mean, "sd": profile.sd}
    columns |= dict(zip(("x_mm", "y_mm", "z_mm"), profile.centre.T, strict=True))
    return [
        {"tract": tract, "map": map_name, **dict(zip(columns, values, strict=True))}
        for values in zip(*columns.values(), strict=True)
    ]


def save_pictures(
    paths: Mapping[str, Path], measures: Measures, scene: Scene, *, radiological: bool
) -> None:
    """Draw the tracts in three views, and their profiles."""
    lesions = {f"lesion: {name}": lesion for name, lesion in scene.lesions.items()}
    tracts = viz.plot_tracts(
        scene.tracts,
        backdrop=scene.backdrop,
        views=("coronal", "axial", "sagittal"),
        regions={f"zone: {name}": zone for name, zone in scene.zones.items()} | lesions,
        colours=dict.fromkeys(lesions, "red"),
        radiological=radiological,
    )
    measured = measures.tracts.items()
    panels: dict[str, dict[str, Profile | SliceProfile]] = {
        "Cross-sectional area": {name: tract.areas for name, tract in measured}
    }
    for map_name in scene.maps:
        panels[f"{map_name} along the tract"] = {n: t.profiles[map_name] for n, t in measured}
        panels[f"{map_name} by slice"] = {n: t.slices[map_name] for n, t in measured}
    for name, figure in (("tracts.png", tracts), ("profiles.png", viz.plot_profiles(panels))):
        with io.atomic_path(paths[name]) as temporary:
            figure.savefig(temporary)
