"""Faults and voltage sags."""
