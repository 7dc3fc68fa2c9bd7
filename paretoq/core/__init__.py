"""What every part shares: subproblems, outcomes, results, errors and geometry."""
