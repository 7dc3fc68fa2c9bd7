"""One objective: a single solve, repeated while it is too inexact."""
