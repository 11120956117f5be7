"""Predictions, forecasts, scenarios, totals and simulations."""
