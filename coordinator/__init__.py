"""The coordinator: methods, the loop that drives them, dispatch and the web service."""
