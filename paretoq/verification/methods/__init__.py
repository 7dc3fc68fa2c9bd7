"""The claims that are particular to each method."""
