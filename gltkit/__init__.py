"""gltkit: simulate and reconstruct 3D Gibbs-Laguerre tessellations."""

from gltkit._version import __version__
from gltkit.geometry.crosscheck import cross_check
from gltkit.geometry.polyhedra import polyhedra, values_of
from gltkit.geometry.tessellation import tessellate
from gltkit.model.histogram import Histogram

__all__ = [
    "Histogram",
    "__version__",
    "cross_check",
    "polyhedra",
    "tessellate",
    "values_of",
]
