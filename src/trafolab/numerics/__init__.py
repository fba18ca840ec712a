"""Sparse factors and kernels. Nothing here knows electricity."""
