"""What all local back ends share: starts, restarts, and checking an answer. See `backend`."""
