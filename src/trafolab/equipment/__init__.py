"""One device at a time. Nothing here knows a solver."""
