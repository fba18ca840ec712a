"""Whether the second harmonic restrains a differential relay."""

from typing import NamedTuple

import numpy as np

from trafolab.numerics.arrays import Reals


class Relay(NamedTuple):
    """A relay trips on a phase above its pickup, unless the second harmonic restrains it."""

    pickup_amps: float
    restraint_percent: float

    def seen(self, fundamental_amps: Reals, second_percent: Reals) -> Reals:
        """Return the second harmonic where the relay has picked up, and NaN elsewhere."""
        return np.where(fundamental_amps >= self.pickup_amps, second_percent, np.nan)

    def verdict(self, seen: Reals) -> tuple[bool, float, str]:
        """Return whether it holds in all of cycles × phases, the lowest harmonic, and that in words."""
        seen = seen[~np.isnan(seen).all(axis=1)]
        if not len(seen):
            return True, np.nan, f"holds: no phase reaches the pickup of {self.pickup_amps:.3g} A"
        lowest, setting = float(np.nanmin(seen)), f"the restraint of {self.restraint_percent:g} %"
        if lowest >= self.restraint_percent:
            return True, lowest, f"holds: at least {lowest:.1f} % in any closing, above {setting}"
        crossed = np.nanmax(seen, axis=1).min()
        text = f"may trip: one phase falls to {lowest:.1f} % in some closings, below {setting}"
        if crossed >= self.restraint_percent:
            text += f". It holds with cross-blocking, as another has at least {crossed:.1f} %"
        return False, lowest, text
