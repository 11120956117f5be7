"""From beliefs about the states to probabilities and simulated outcomes."""
