"""Parameters from files, from pandas and from mappings, with their labels."""
