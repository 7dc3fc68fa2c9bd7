"""What labels do: they pair tables with one another and with variables, and serve as indices."""
