"""Problems that are written as formulas."""
