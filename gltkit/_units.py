"""Units of length, as people spell them."""

import re
import unicodedata

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "inch": 0.0254}
_METRE = "met(?:er|re)s?"
_SPELLINGS = {
    "m": f"m|{_METRE}",
    "cm": f"cm|centi{_METRE}",
    "mm": f"mm|milli{_METRE}",
    "µm": f"[μu]m|μ|mum|microns?|micro{_METRE}",
    "nm": f"nm|nano{_METRE}",
    "Å": "å|[aå]ngstr[oö]ms?",
    "inch": "inch|inches",
    "voxel": "vox|voxels?|px|pix|pixels?",
    "": r"-|#|1|count|a\.?u\.?",
}


def parse_unit(text: str) -> tuple[str, int | None] | None:
    """The unit of length in "um^3", and its power if one is written. None if it is no unit."""
    text = unicodedata.normalize("NFKC", text).casefold().strip(" ()[]{}")
    text = re.sub(r"^cubic (.*)", r"\g<1>3", text)
    text = re.sub(r"^sq(?:uare|\.)? (.*)", r"\g<1>2", text)
    for unit, spelling in _SPELLINGS.items():
        if match := re.fullmatch(rf"(?:{spelling}) ?(?:\^|\*\*)?([23])?", text):
            return unit, int(match[1]) if match[1] else None
    return None


def standard_unit(unit: object) -> str:
    """The usual spelling of a unit; an unknown one is kept, on one line."""
    if not isinstance(unit, str):
        raise ValueError(f"unit must be a name such as 'µm', not {unit!r}.")
    parsed = parse_unit(unit)
    return parsed[0] if parsed and parsed[0] else printable(unit)


def printable(text: object) -> str:
    """Text without the line breaks and control characters that would break a file's structure."""
    return "".join(c if c.isprintable() else " " for c in str(text)).strip()
