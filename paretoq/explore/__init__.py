"""What a user does with a result: navigation, pictures and the report."""
