"""Points of stimulation, as 3D Slicer and spreadsheets save them."""

import json

import numpy as np
import pytest

from dipy_xst import io

RAS = [[-35.5, -20, 60], [-40, -18.25, 55], [-52, -4, 36]]
NAMES = ["Hand-1", "hand 2", "Face, lips"]


def fcsv(system, signs, more=""):
    rows = [
        f'{n},{",".join(map(str, np.multiply(p, signs)))},0,0,0,1,1,1,0,"{name}",,{more}'
        for n, (p, name) in enumerate(zip(RAS, NAMES, strict=True))
    ]
    skipped = ["9,0,0,0,0,0,0,1,1,1,0,Unplaced,,,0,0"] * bool(more)
    columns = "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
    return "\n".join([f"# CoordinateSystem = {system}", columns, *rows, *skipped])


def markups(signs, **more):
    points = [
        {"label": name, "position": np.multiply(p, signs).tolist()}
        for p, name in zip(RAS, NAMES, strict=True)
    ]
    points.append({"label": "Unplaced", "position": [0, 0, 0], "positionStatus": "undefined"})
    return json.dumps({"markups": [{"type": "Fiducial", "controlPoints": points, **more}]})


def table(header, signs, mark=",", decimal="."):
    rows = [
        [f'"{name}"', *(str(value).replace(".", decimal) for value in np.multiply(p, signs))]
        for p, name in zip(RAS, NAMES, strict=True)
    ]
    return "\r\n".join(mark.join(row) for row in [header.split(), *rows, []])


LPS = [-1, -1, 1]
FILES = {
    "new.fcsv": fcsv("LPS", LPS, ",2,0"),
    "ras.fcsv": fcsv("RAS", 1),
    "old.fcsv": fcsv("0", 1),
    "old_lps.fcsv": fcsv("1", LPS),
    "a.mrk.json": markups(LPS),
    "ras.mrk.json": markups(1, coordinateSystem="RAS"),
    "um.mrk.json": markups(np.multiply(LPS, 1000), coordinateUnits=["um", "UCUM", "micrometer"]),
    "slicer.csv": table("label l p s", LPS),
    "a.tsv": table("Name R A S", 1, "\t"),
    "titled.csv": "Motor mapping\n\n" + table("label r a s", 1).replace(",-", ",\N{MINUS SIGN}"),
    "german.csv": table("label r_mm a_mm s_mm", 1, ";", ","),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_balls(tmp_path, name, encoding):
    (file := tmp_path / name).write_bytes(FILES[name].encode(encoding))
    region = io.read_region(file)
    np.testing.assert_allclose([ball.centre for ball in region.pieces], RAS)
    assert {ball.radius for ball in region.pieces} == {8} and not region.warnings
    hand = io.read_region(f"{file}:points=HAND:radius=3.5+sphere:0,0,0,1").pieces
    assert [ball.radius for ball in hand] == [3.5, 3.5, 1]


@pytest.mark.parametrize("text", ["x,y,z\n1,2,3\n", "1 2 3\n", "name\tx\ty\tz\nA\t1\t2\t3"])
def test_axes_that_are_not_named_are_ras_with_a_warning(tmp_path, text):
    (file := tmp_path / "points.txt").write_text(text)
    region = io.read_region(file)
    assert region.pieces[0].centre.tolist() == [1, 2, 3] and "LPS" in region.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "more", "cause"),
    [
        ("a.fcsv", fcsv("2", 1), "", "must be in RAS or LPS"),
        ("a.fcsv", "# CoordinateSystem = LPS\n", "", "holds no point"),
        ("a.fcsv", FILES["ras.fcsv"], ":points=leg", "its labels are 'Hand-1'"),
        ("a.fcsv", FILES["ras.fcsv"], ":radius=0", "above 0"),
        ("a.fcsv", FILES["ras.fcsv"], ":segment=hand", "FILE:points=LABEL"),
        ("a.json", '{"EchoTime": 3}', "", "not markups"),
        ("a.json", '{"markups": [{"type": "ROI"}]}', "", "not points"),
        ("a.csv", "age,score\n1,2", "", "not a table of points"),
        ("a.csv", "r,a,s\n1,2", "", "not three numbers"),
        ("a.csv", "r,a,s\n1,2,nan", "", "not a number"),
        ("a.csv", "r,a,s\n" + "1,2,3\n" * 501, "", "too many points"),
    ],
    ids=range(11),
)
def test_a_wrong_list_is_told_its_cause(tmp_path, name, text, more, cause):
    (file := tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        io.read_region(f"{file}{more}")
