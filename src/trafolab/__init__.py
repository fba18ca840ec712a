"""What a transformer does to a network: power flow, faults, sags and saturation.

The public interface is what `__init__.pyi` lists; everything else is private. Each name is
imported on first use, so that a study loads only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
