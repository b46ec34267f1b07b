"""What is public, found by walking the package: `python tests/api/public_api.py` prints it."""

import dataclasses
import inspect
from functools import reduce

import gltkit as glt
from gltkit.geometry.crosscheck import CrossCheck
from gltkit.inference.diagnostics import Diagnosis
from gltkit.inference.estimate import Estimate
from gltkit.widgets.explorer import Explorer
from gltkit.widgets.interact import Interaction
from gltkit.widgets.stepper import Proposal, Stepper

NAMES = [name for name in glt.__all__ if name not in ("paper", "__version__")]
NAMES += [f"paper.{name}" for name in glt.paper.__all__]
# Users get these from a call, and never make one.
RESULTS = {
    kind.__name__: kind
    for kind in (CrossCheck, Diagnosis, Estimate, Explorer, Interaction, Proposal, Stepper)
}


def look_up(name):
    return RESULTS.get(name) or reduce(getattr, name.split("."), glt)


def members_of(kind):
    """The public methods, properties and declared attributes that gltkit gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gltkit.")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_"))


def arguments_of(function):
    """As in a `def`, without annotations and `self`."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def listing():
    """From each public name or member to its arguments, its base or nothing."""
    found = {}
    for name in [*NAMES, *RESULTS]:
        value = look_up(name)
        if inspect.isclass(value) and issubclass(value, Exception):
            found[name] = f" is a {value.__base__.__name__}"
        elif name not in RESULTS:
            found[name] = arguments_of(value) if callable(value) else ""
        if inspect.isclass(value):
            made = dataclasses.is_dataclass(value) and name not in RESULTS
            # A model's arguments are also its attributes, and need no lines of their own.
            given = [field.name for field in dataclasses.fields(value)] if made else []
            for member in (member for member in members_of(value) if member not in given):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments_of(method) if callable(method) else ""
    return found


if __name__ == "__main__":
    print(*(name + rest for name, rest in listing().items()), sep="\n")
