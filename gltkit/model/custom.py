"""Potentials written by the user in Python, and compiled for the sampler to call."""

import dis
import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from itertools import pairwise
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from gltkit._fingerprint import fingerprint
from gltkit._fingerprint.first_release import first_fingerprint
from gltkit._jit import layout
from gltkit.geometry.characteristics import OF_CELLS
from gltkit.model.compile_errors import ARGUMENTS_ARE_CELLS, explain
from gltkit.model.potentials import Potential
from gltkit.model.terms import SUM, Term

CELL_VALUES = layout(**dict.fromkeys(OF_CELLS, "f8"))  # The start of a cell's row of values

# What a function of two cells may ask of their face. They come in place of a third cell's row.
OF_FACES = ("face_area", "distance")

# Lets a run in memory, which can hold only text, find its functions again. Numba never frees
# machine code, so keeping them costs nothing more.
LIVE_FUNCTIONS: dict[str, "CellFunction"] = {}


class CellFunction:
    """A function of one, two or three cells, with the address of its machine code."""

    def __init__(self, function: Callable[..., float], token: str | None = None) -> None:
        self._given = function = getattr(function, "py_func", function)
        function, self.of_face = _with_parameters_as_defaults(function)
        self.py_func = function
        self.order = function.__code__.co_argcount - len(function.__defaults__ or ())
        self._compiled = _compile(function, self.order, self.of_face)
        self.address = self._compiled.address
        self.reads = _attributes_read(function, self.order) + self.of_face
        # The same in every process. The values show what the code reaches in other modules.
        values = self._checked_values()
        self.token = token or fingerprint([function.__name__, function, values])[:32]
        LIVE_FUNCTIONS[self.token] = self
        # A run in format 1 knows it by this token.
        LIVE_FUNCTIONS.setdefault(
            first_fingerprint([function.__name__, function, values])[:32], self
        )

    def on(self, *cells: np.ndarray) -> np.ndarray:
        """Its values for arrays of CELL_VALUES records; NaN where it raises.

        From the machine code, as in a chain: Python would see outside variables as they are now.
        """
        arrays = [np.ascontiguousarray(cells[k % len(cells)]) for k in range(3)]
        addresses = [range(a.ctypes.data, a.ctypes.data + a.nbytes, a.itemsize) for a in arrays]
        return np.array(list(map(self._compiled.ctypes, *addresses)), dtype=float)

    def _checked_values(self) -> np.ndarray:
        """Its values on fixed random cells, which it must leave alone and take in any order."""
        rng, values = np.random.default_rng(0), []
        scales = 10.0 ** rng.uniform(-4, 3, (200, 1, 1))
        for rows in scales * rng.uniform(0.2, 2, (200, self.order, len(OF_CELLS))):
            rows[:, [OF_CELLS.index("n_faces")]] = rng.integers(4, 30, (self.order, 1))
            cells = rows.copy().view(CELL_VALUES)
            orders = cells, cells[::-1], np.roll(cells, 1, axis=0)
            face = [rows[:1, ::-1].copy().view(CELL_VALUES)[0]] * bool(self.of_face)
            first, *others = (self.on(*order, *face) for order in orders)
            if cells.tobytes() != rows.tobytes():
                raise ValueError(
                    f"{self.py_func.__name__} must not change a cell. Assign to a new variable."
                )
            if not np.allclose(first, others, rtol=1e-6, atol=1e-9, equal_nan=True):
                raise ValueError(
                    f"{self.py_func.__name__} changes when its cells swap places. Neighbours have "
                    "no order, so make it symmetric: use abs(a - b), a + b, min or max."
                )
            values.append(first)
        return np.array(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CellFunction) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    def __repr__(self) -> str:
        """Its name and its scalar parameters, which is what a run records of it."""
        names = self.py_func.__code__.co_varnames[self.order :]
        parameters = zip(names, self.py_func.__defaults__ or (), strict=False)
        own = [(name, value) for name, value in parameters if name not in self.of_face]
        shown = ", ".join(f"{name}={value:.12g}" for name, value in own if not value.ndim)
        return self.py_func.__name__ + (f"({shown})" if shown else "")

    def __reduce__(self) -> Any:
        return _revived, (self._given, self.token)  # An address means nothing in another process.


def _revived(function: Callable[..., float], token: str) -> CellFunction:
    return LIVE_FUNCTIONS.get(token) or CellFunction(function, token)


def _attributes_read(function: Any, order: int) -> tuple[str, ...]:
    """Those that it names as in `a.volume`; but all, if a cell is used in any other way."""
    cells, named = set(function.__code__.co_varnames[:order]), set()
    for use, following in pairwise(dis.get_instructions(function)):
        if use.opcode in dis.haslocal or use.opcode in dis.hasfree:
            *first, last = use.argval if isinstance(use.argval, tuple) else [use.argval]
            if cells.intersection(first) or (last in cells and following.opname != "LOAD_ATTR"):
                return OF_CELLS
            named |= {following.argval} if last in cells else set()
    return tuple(name for name in OF_CELLS if name in named or not named <= set(OF_CELLS))


def _with_parameters_as_defaults(given: Any) -> tuple[Any, tuple[str, ...]]:
    """A plain function whose arguments are the cells, then its parameters at frozen values.

    Also the names of those parameters that describe the face, and are passed anew in each call.
    """
    function = given.func if isinstance(given, partial) else given
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function):
        raise ValueError(f"function must be a plain Python function, not {given!r}.")
    name, arguments = (
        function.__name__,
        inspect.signature(function, follow_wrapped=False).parameters,
    )
    values = {key: p.default for key, p in arguments.items() if p.default is not p.empty}
    if isinstance(given, partial):
        if given.args or not given.keywords.keys() <= arguments.keys():
            raise ValueError(f"Give partial the parameters of {name} by the names they have there.")
        values |= given.keywords
    of_face = tuple(key for key in OF_FACES if key in list(arguments)[2:] and key not in values)
    values |= dict.fromkeys(of_face, 0.0)
    cells = [p for key, p in arguments.items() if key not in values]
    if of_face and len(cells) != 2:
        raise ValueError(f"{name} takes {of_face[0]}, which only a function of two cells can.")
    first = cells == list(arguments.values())[: len(cells)]
    if not (1 <= len(cells) <= 3 and first) or any(p.kind > p.POSITIONAL_OR_KEYWORD for p in cells):
        raise ValueError(
            f"{name} must take one cell, two that share a face or three that share an edge. "
            "Parameters of your own follow, each with a default or a value from functools.partial."
        )
    if not values:
        return function, ()
    frozen = tuple(_frozen(key, values[key]) for key in arguments if key in values)
    code = function.__code__.replace(co_argcount=len(arguments), co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, name, frozen, function.__closure__), of_face


def _frozen(name: str, value: Any) -> Any:
    array = np.array(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"The parameter {name} must be a number or an array, not {value!r}.")
    array.flags.writeable = False
    return array[()]


def _compile(function: Callable[..., float], order: int, of_face: tuple[str, ...]) -> Any:
    if numba.config.DISABLE_JIT:
        raise ValueError("A CustomPotential has to be compiled: unset NUMBA_DISABLE_JIT.")
    parameters = function.__defaults__ or ()
    types = (numba.from_dtype(CELL_VALUES),) * order + tuple(map(numba.typeof, parameters))
    try:
        compiled = numba.njit(types, error_model="numpy", boundscheck=True)(function)
    except (NumbaError, UnsupportedBytecodeError, KeyError) as error:
        raise ValueError(explain(function, error)) from None
    # Asked for a float, Numba would let a path without a return through, to fail in a run.
    returned = compiled.nopython_signatures[0].return_type
    if not isinstance(returned, numba.types.Float | numba.types.Integer | numba.types.Boolean):
        hint = ""
        if isinstance(returned, numba.types.Optional | numba.types.NoneType):
            hint = " End it with `return 0.0`, or with the value that you computed."
        elif isinstance(returned, numba.types.Record):
            hint = f" It returns a cell. {ARGUMENTS_ARE_CELLS}"
        raise ValueError(f"{function.__name__} must return one number, on every path.{hint}")
    if "print" in function.__code__.co_names:
        raise ValueError(
            f"{function.__name__} prints, and a chain calls it many times in every step. Take the "
            "print out. To debug it, call it yourself on cells such as tess.isel(cell=0)."
        )

    def call(a: Any, b: Any, c: Any) -> float:
        first = numba.carray(a, 1, CELL_VALUES)[0]
        second = numba.carray(b, 1, CELL_VALUES)[0]
        third = numba.carray(c, 1, CELL_VALUES)[0]
        try:
            return 1.0 * with_three(first, second, third)  # It may be an integer or a bool.
        except Exception:
            return math.nan

    names = function.__code__.co_varnames[order : order + len(parameters)]
    passed = [
        f"c.{OF_CELLS[OF_FACES.index(name)]}" if name in of_face else f"parameters[{place}]"
        for place, name in enumerate(names)
    ]
    source = f"lambda a, b, c: compiled({', '.join([*'abc'[:order], *passed])})"
    with_three: Any = numba.njit(eval(source, {"compiled": compiled, "parameters": parameters}))
    return numba.cfunc(numba.float64(*[numba.types.voidptr] * 3))(call)


@dataclass(frozen=True, repr=False)
class CustomPotential(Potential):
    """Make a term of the energy from a Python function of your own.

    The energy is theta times the sum of the function over all cells, pairs or triples.

    Parameters
    ----------
    function : callable
        Takes one cell, two that share a face, or three that share an edge, in any order. It
        returns a number, or `math.inf` to forbid what it was given, whatever theta is. A cell has
        the floats `volume`, `surface_area`, `n_faces`, `n_edges`, `n_vertices`, `radius`,
        `equivalent_diameter`, `sphericity`, `h_min` and `h_max`, in the box's unit. A function of
        two cells may also take `face_area`, the area of their face, and `distance`, that between
        their barycenters across it, as arguments of those names without a default. Further
        arguments are numbers or arrays of your own, with a default or a value from
        `functools.partial`. Numba compiles it, so these and variables from outside the function
        are frozen at their present values. The attribute holds this compiled form, which serves
        only to be passed to another CustomPotential.
    theta : float
        Changing it with `dataclasses.replace` does not recompile.
    name : str, optional
        The name of its sum in a trace; by default the function's name with "_sum". A name that
        occurs twice in a model gets "_2".

    Examples
    --------
    >>> import gltkit as glt
    >>> def face_contrast(a, b):
    ...     return abs(a.n_faces - b.n_faces)
    >>> glt.CustomPotential(face_contrast, theta=0.05)
    CustomPotential(face_contrast, theta=0.05, name='face_contrast_sum')
    >>> from functools import partial
    >>> def unlike(a, b, gap):
    ...     return abs(a.n_faces - b.n_faces) > gap
    >>> glt.CustomPotential(partial(unlike, gap=4), theta=0.1)
    CustomPotential(unlike(gap=4), theta=0.1, name='unlike_sum')
    >>> def boundary_energy(a, b, face_area):
    ...     return face_area
    >>> glt.Model([glt.CustomPotential(boundary_energy)]).energy(glt.tessellate([[0.5] * 3]))
    3.0
    """

    function: Any
    theta: float = 1.0
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        self._check("theta")
        if not isinstance(self.function, CellFunction):
            object.__setattr__(self, "function", CellFunction(self.function))
        if self.name is None:
            own = self.function.py_func.__name__
            object.__setattr__(self, "name", f"{own if own.isidentifier() else 'custom'}_sum")
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise ValueError(f"name must be made of letters, digits and _, not {self.name!r}.")

    def _terms(self) -> list[Term]:
        return [Term(str(self.name), SUM, self.theta, function=self.function)]
