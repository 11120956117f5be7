"""Results, predictions, summaries and plots."""
