"""One file for each format of image or tractogram, and what they share."""
