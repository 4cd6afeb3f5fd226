"""DICOM in and out. Only `sources`, `scratch`, `privacy` and `session` need no ``dicom`` extra."""
