"""The sandwich method: inner and outer approximations of a convex front."""
