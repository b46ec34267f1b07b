"""What the name of a column says: its role, and its unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from gltkit._units import parse_unit

_GRAIN = "(?:grain|cell|feature|particle)"
_EQUIVALENT = "(?:(?:sphere|spherical|volume)?(?:equivalent|equiv|equi|eq)(?:sphere|spherical)?)"
_CENTRE = "(?:centroids?|barycent(?:er|re)|cent(?:er|re)(?:ofmass)?|com|cms|cog|c)"
_PLACE = "(?:pos|position|coord|coordinates?|seed|generator|p)"
_NUMBER = "(?:n|no|nr|num|number)(?:of)?"
_ROLES = {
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
        f"|(?:d|diameter){_EQUIVALENT}|{_EQUIVALENT}d|esd"
    ),
    "volume": f"{_GRAIN}?(?:vol|volumes?|volumen|volume3d)",
    "n_faces": (
        f"(?:{_NUMBER})?(?:neighbou?rs|faces)|(?:neighbou?r|face)count|coordination(?:number)?"
    ),
}
for _index, _axis in enumerate("xyz"):
    _ROLES[_axis] = f"{_PLACE}?{_axis}|{_axis}{_PLACE}|{_PLACE}{_index}"
    _ROLES[f"center_{_axis}"] = f"{_GRAIN}?(?:{_CENTRE}{_axis}|{_axis}{_CENTRE}|centroids?{_index})"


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
    for ending in [r"(.+?)([(\[{].*[)\]}])", r"(.+)[\s_,/]([^\s_,/]{1,15})"]:
        if (match := re.fullmatch(ending, stem)) and not match[2].strip("()[]{}").isdigit():
            unit = parse_unit(match[2])
            if unit:
                stem = re.sub(r"[\s_]in\s*$", "", match[1], flags=re.IGNORECASE)
                break
    key = key_of(stem)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), None)
    return Name(key, role, *(unit or ("", None)))
