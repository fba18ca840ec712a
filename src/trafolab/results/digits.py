"""Numbers as a sentence gives them."""

import math


def significant(value: float, digits: int = 3) -> str:
    """Return a number with so many significant digits, its whole part in full, and no exponent."""
    size = math.floor(math.log10(abs(value))) if 1e-9 < abs(value) < math.inf else digits
    return f"{value:z,.{max(digits - 1 - size, 0)}f}"
