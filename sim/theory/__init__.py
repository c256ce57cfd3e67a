"""Large-sample theory: what the figures tend to as the auctions in a stage grow without bound."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
