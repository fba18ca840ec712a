"""A set of elements, its structure and its compilation into arrays."""
