"""The HTTP API. It meets the coordinator only in the database and the case store."""
