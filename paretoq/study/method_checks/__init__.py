"""What each method asks of a study."""
