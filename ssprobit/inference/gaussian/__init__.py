"""Kalman filtering, smoothing and simulation smoothing, on which every engine builds."""
