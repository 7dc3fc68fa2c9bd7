"""Bounds on a front, for any method. All objectives are minimized.

For a convex front: `Inner` is the convex hull of feasible points plus all that it dominates.
`Outer` is an intersection of cuts, by its vertices; `Relaxation` is the same set as an LP.
`Enclosure` holds an inner and an outer approximation, and finds the widest gap between them.

For any front: `LocalBounds` are the corners of the region that solves have not ruled out, and
`staircase_gap` is the widest gap between such corners and the points of two objectives.
"""
