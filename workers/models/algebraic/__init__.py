"""Problems that are written as expressions, with exact sparse derivatives from CasADi."""
