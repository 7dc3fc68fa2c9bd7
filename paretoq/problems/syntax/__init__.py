"""The expression language: parsed into a tree, and never evaluated as Python."""
