"""Models of other tools, written again as formulas over two vectors and sparse matrices."""
