"""Deciding, without I/O: the anchors, the archive, merging and requested solves."""
