"""The database: tables, the store and migrations."""
