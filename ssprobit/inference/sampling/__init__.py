"""MCMC and importance sampling, guided by EP."""
