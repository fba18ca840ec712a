"""Steady-state solvers, controls and time series."""
