"""gltkit: simulate and reconstruct 3D Gibbs-Laguerre tessellations.

The names in `__all__` are public, and submodules other than `paper` are not. Start with
`tessellate`, `simulate` or `reconstruct`; `copy_notebooks` gives you the course.
"""

import gc as _gc

import lazy_loader as _lazy

# Each name in __init__.pyi is imported on first use, so that nobody waits for what they never call.
_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # Importing xarray and Numba leaves no garbage, but much to look through.
    collecting = _gc.isenabled()
    _gc.disable()
    try:
        globals()[name] = _load(name)
    finally:
        if not _gc.get_freeze_count():  # Together, these two make all objects old at no cost.
            _gc.freeze()
            _gc.unfreeze()
        if collecting:
            _gc.enable()
    return globals()[name]
