"""What the name of a column says: its role, and its unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from gltkit._units import parse_unit

CALIBRATED = "unit"  # 3D Suite writes "(unit)" for that of the image, and "(pix)" for voxels.

_GRAIN = "(?:grain|cell|feature|particle|object)"
_EQUIVALENT = "(?:(?:sphere|spherical|volume)?(?:equivalent|equiv|equi|eq)(?:sphere|spherical)?)"
_CENTRE = "(?:centroids?|barycent(?:er|re)|cent(?:er|re)(?:ofmass|oftheobject)?|com|cms|cog|c)"
_PLACE = "(?:pos|position|coord|coordinates?|seed|generator|p)"
_NUMBER = "(?:n|no|nr|num|number)(?:of)?"
_ROLES = {
    "serial": "row|object(?:ids?|label|no|nr|num|number|index)?",  # An id only if none repeats
    "id": f"(?:{_GRAIN}|seed|generator|sp)?(?:ids?|label)|{_GRAIN}(?:no|nr|num|number|index)?",
    "row": "no|nr|number|index|name",
    "radius": "r|rad|radius|radii",
    "laguerre_radius": "(?:laguerre|generator|seed)(?:r|radius)",
    "squared_radius": "squaredradius|radiussquared|rsquared",
    "equivalent_radius": (
        f"(?:{_GRAIN}{_EQUIVALENT}?|{_EQUIVALENT}{_GRAIN}?)(?:r|rad|radius|radii)"
        f"|(?:r|radius){_EQUIVALENT}|esr"
    ),
    "diameter": (
        f"{_GRAIN}?{_EQUIVALENT}?{_GRAIN}?(?:dia|diam|diameters?)"
        f"|(?:d|diameter){_EQUIVALENT}|{_EQUIVALENT}d|esd|{_EQUIVALENT}diameterarea"
    ),
    "volume": f"(?:{_GRAIN}|size)?(?:vol|volumes?|volumen|volume3d)",
    "n_faces": f"(?:{_NUMBER})?faces|facecount",
    "n_neighbors": f"(?:{_NUMBER})?neighbou?rs|neighbou?rcount|coordination(?:number)?",
    "on_border": "onborder|surfacefeatures?",
}
_VOXELS = re.compile(
    f"(?:{_NUMBER}|nb(?:of)?)(?:obj|object)?(?:voxels?|pixels?|elements)|numcells"
    "|(?:voxel|pixel)count|size(?:in)?(?:voxels|pixels)|voxels"
)
for _index, _axis in enumerate("xyz"):
    _ROLES[_axis] = f"{_PLACE}?{_axis}|{_axis}{_PLACE}|{_PLACE}{_index}|{_index + 1}pos"
    _ROLES[f"center_{_axis}"] = (
        f"{_GRAIN}?(?:{_CENTRE}{_axis}|{_axis}{_CENTRE}|(?:centroids?|centeroftheobject){_index})"
    )


class Name(NamedTuple):
    """A column's name, taken apart."""

    key: str
    role: str | None
    unit: str = ""
    power: int | None = None


def key_of(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@functools.lru_cache(maxsize=4096)
def parse_name(name: str) -> Name:
    """Take apart "Grain volume (µm³)", "volume_um3" or "Volume / um^3"."""
    stem, unit = name.strip()[:200], None
    if _VOXELS.fullmatch(key_of(stem)):
        return Name(key_of(stem), "voxels", "voxel")
    # scikit-image counts the axes of an image from z. R turns its hyphen into a full stop.
    if index := re.match(r"(?i)centroid[-.]([012])\b", stem):
        stem = f"centroid {'zyx'[int(index[1])]}{stem[index.end() :]}"
    for ending in [r"(.+?)([(\[{].*[)\]}])", r"(.+)[\s_,/]([^\s_,/]{1,15})"]:
        if (match := re.fullmatch(ending, stem)) and not match[2].strip("()[]{}").isdigit():
            unit = (CALIBRATED, None) if match[2].lower() == "(unit)" else parse_unit(match[2])
            if unit:
                stem = re.sub(r"[\s_]in\s*$", "", match[1], flags=re.IGNORECASE)
                break
    key = key_of(stem)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), None)
    return Name(key, role, *(unit or ("", None)))
