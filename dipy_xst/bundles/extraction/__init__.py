"""From a bundle's definition to its streamlines in one scan."""

from dipy_xst._released import keep_names

keep_names(globals())
