"""Residuals, classification and pointwise likelihoods."""
