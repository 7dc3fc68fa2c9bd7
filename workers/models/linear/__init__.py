"""Linear problems as sparse matrices, with their integers fixed or free."""
