"""The hyperbox method: points that cover any front, convex or not, connected or not."""
