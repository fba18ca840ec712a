"""The geographic database of a Brazilian distribution utility (BDGD)."""
