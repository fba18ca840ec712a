"""Harmonic power flow, and impedance against frequency."""
