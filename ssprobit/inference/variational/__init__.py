"""Mean-field and partially factorised variational Bayes."""
