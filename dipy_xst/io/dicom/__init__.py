"""DICOM in and out. Only `sources` and `privacy` can be imported without the ``dicom`` extra."""
