"""Checks of single arguments, with messages that name them."""

import math
import os
from collections.abc import Collection
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np


class ToleranceWarning(UserWarning):
    """A result that misses what was asked, such as a reconstruction short of its tolerance.

    Examples
    --------
    >>> import warnings, gltkit as glt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", glt.ToleranceWarning)  # Fail instead of warning.
    """


def check_number(name: str, value: Any, *, above: float = -math.inf) -> float:
    """A finite number greater than `above`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    if float(value) <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, *, least: int = 1, most: int = 2**62) -> int:
    """A whole number in a range; 3e6 passes for one."""
    number = check_number(name, value)
    if not number.is_integer() or not least <= number <= most:
        limits = f"at least {least}" if most == 2**62 else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number, {limits}, not {value!r}.")
    return int(number)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be the name of a file, not {type(value).__name__}.")
    return Path(value).expanduser()


def check_seed(seed: Any) -> int:
    """The seed itself or, for None, a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a non-negative integer or None, not {seed!r}.")
    return int(seed)
