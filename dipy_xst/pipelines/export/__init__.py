"""From a run's folder, or any tractogram, to DICOM in the study of a reference series."""

from dipy_xst.pipelines.export.run import run_export

__all__ = ["run_export"]
