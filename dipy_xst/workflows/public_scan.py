"""The public scan of ``dipy_xst_demo --brain``, from DIPY's fetchers."""

import logging
from http.client import HTTPException
from pathlib import Path

from dipy.data import fetcher

from dipy_xst.bundles import BundleOptions

logger = logging.getLogger(__name__)

CREDIT = (
    "The scan is Stanford HARDI, by Rokem, Yeatman, Pestilli and Wandell (2013): "
    "https://purl.stanford.edu/yx282xq2090, in the public domain (PDDL 1.0)."
)


def fetch_public_scan() -> tuple[Path, BundleOptions]:
    """The scan, downloaded unless DIPY has it already, and the options that it needs."""
    logger.info(CREDIT)
    logger.info("Downloading it (about 90 MB), unless it is already in %s.", fetcher.dipy_home)
    dipy_logger = logging.getLogger("dipy")
    level = dipy_logger.level
    dipy_logger.setLevel(logging.CRITICAL)  # it logs several lines for each failed attempt
    try:
        dwi, bvals, bvecs = fetcher.get_fnames(name="stanford_hardi")
    except (fetcher.FetcherError, HTTPException, OSError) as error:
        cause = " ".join(str(error).split())
        raise OSError(
            "the scan could not be downloaded: check the internet connection and the space in "
            f"{fetcher.dipy_home}, then try again ({cause})"
        ) from error
    finally:
        dipy_logger.setLevel(level)
    # It is published with its volumes realigned, and its vectors in voxel axes, not in FSL's.
    options = BundleOptions(bvals=bvals, bvecs=bvecs, bvec_frame="voxel", correct_motion=False)
    return Path(dwi), options
