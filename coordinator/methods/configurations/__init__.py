"""The configurations method: one front from many continuous problems."""
