"""The web pages. Each is a small frame whose script talks to the HTTP API."""
