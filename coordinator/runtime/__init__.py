"""Doing: the loop, attempts, recovery, hosting and the service."""
