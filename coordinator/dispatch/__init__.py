"""Sending subproblems to workers: the only part of the coordinator that knows they exist."""
