"""Workers on other machines: the Celery app, and what it shares with coordinators in Redis."""
