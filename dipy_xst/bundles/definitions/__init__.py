"""What a bundle is, and those that are built in."""
