"""Plots. Each takes a result and, if wanted, Matplotlib axes, and returns the axes."""
