"""gltkit: simulate and reconstruct 3D Gibbs-Laguerre tessellations.

The names in `__all__` are public, and submodules other than `paper` are not. Start with
`tessellate`, `simulate` or `reconstruct`; `copy_notebooks` gives you the course.
"""

import lazy_loader as _lazy

# Each name in __init__.pyi is imported on first use, so that nobody waits for what they never call.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
