"""What solves subproblems: models, scalarizations, Ipopt and the Celery app."""
