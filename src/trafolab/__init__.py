"""trafolab."""
