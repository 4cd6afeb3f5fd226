from dataclasses import dataclass

import numpy as np
import pytest

from dipy_xst.io.archive import Kind, load_archive, save_archive


@dataclass
class Thing:
    values: np.ndarray
    note: str = "not stored"


KINDS = [Kind("thing", Thing, "values")]


def test_only_the_formats_fields_are_stored_and_numpy_reads_the_arrays(tmp_path):
    path, values = tmp_path / "a.npz", np.random.default_rng(0).random((4, 5))
    content = {"things": {("a", "b"): Thing(values, "new"), "@array": Thing(values)}, "far": np.inf}
    save_archive(path, 3, content, KINDS)

    found = load_archive(path, "test", 3, KINDS)

    first, second = found["things"]["a", "b"], found["things"]["@array"]
    assert first.note == "not stored" and first.values is second.values and found["far"] == np.inf
    with np.load(path) as plain:
        np.testing.assert_array_equal(plain["0"], values)
    with pytest.raises(ValueError, match="a.npz: is not a test in a format up to 2"):
        load_archive(path, "test", 2, KINDS)
