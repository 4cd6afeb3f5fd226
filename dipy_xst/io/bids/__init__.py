"""Finding the scans of a BIDS study."""

from dipy_xst._released import keep_names

keep_names(globals())
