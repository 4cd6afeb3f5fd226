"""The margins to a lesion, and what it has done to each tract."""
