"""Netlists for ngspice."""
