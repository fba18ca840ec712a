"""The folder in which the operating system lets a user's programs keep their caches."""

import os
import sys
from pathlib import Path


def user_cache() -> Path:
    """Return that folder. Raise `RuntimeError` if it depends on a home, and the user has none."""
    variable, default = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    return Path(os.environ.get(variable) or Path.home() / default)
