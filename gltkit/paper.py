"""The models and printed figures of Seitl et al., arXiv 1905.04252, used as `glt.paper`.

The models live in the periodic unit cube, with the paper's z = 2000 and R0 = 0.2. Change either
with `dataclasses.replace(model, max_radius=0.05)`; `max_radius=0` makes a Gibbs-Voronoi model.

The paper's Al-Cu data are not available, so where a model needs data, `target` supplies them:
by default `glt.specimen()`, another metal. A sample or a Target is rescaled to unit volume, as in
the paper. A dict of goals is taken to be for the unit cube already.
"""

import math
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit._checks import check_choice, check_number
from gltkit.geometry.tessellation import tessellate
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.model.potentials import HardCore, MatchHistogram, MatchMoment, NeighborVolumeRatio
from gltkit.targets.goals import Goal
from gltkit.targets.target import Target, as_target, goals_of, specimen

__all__ = [
    "AL_CU_BOX",
    "al_cu_moments",
    "al_cu_stand_in",
    "cell_counts",
    "rt1",
    "rt2",
    "rt3",
    "rt4",
    "rt5",
    "rt6",
    "rt6_table",
    "rt7",
    "rt7_table",
]

AL_CU_BOX = (486.0, 529.0, 685.0)  # in µm
_CREDIT = "As printed in Seitl et al., arXiv 1905.04252"
_NVR_THETA = {"regular": 1.0, "irregular": -1.0}


def rt1(kind: str = "regular", *, cap: float = 100.0) -> Model:
    """RT1: a hard core, and neighbours alike ("regular") or unlike ("irregular") in volume.

    Parameters
    ----------
    kind : "regular" or "irregular"
    cap : float
        The paper's K, for which it gives no value.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.paper.rt1("irregular").potentials
    (HardCore(alpha=0.02, beta=0.095), NeighborVolumeRatio(theta=-1, cap=100))
    """
    theta = _NVR_THETA[check_choice("kind", kind, _NVR_THETA)]
    return Model([HardCore(alpha=0.02, beta=0.095), NeighborVolumeRatio(theta, cap)])


def rt2(kind: str = "regular", *, cap: float = 100.0, target: Any = None) -> Model:
    """RT2: RT1 and the target's histogram of faces per cell, with theta = 100,000.

    `kind` and `cap` are as in `rt1`, and `target` as in `rt3`. So large a theta freezes the chain,
    and its count of cells then depends on its start far more than on `kind`.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.paper.rt2("regular").potentials[-1].theta
    100000.0
    """
    return Model([*rt1(kind, cap=cap).potentials, _histogram("n_faces", 100_000, target)])


def rt3(theta: float = 1000.0, *, target: Any = None) -> Model:
    """RT3: the target's mean number of faces. The paper gives no parameters; these are our choice.

    Parameters
    ----------
    theta : float
        Each potential of RT3 to RT5 is theta times the root of a moment's *relative* error, so
        that one theta serves moments of any size.
    target : optional
        As for `reconstruct`; by default `specimen()`. A sample or a Target is rescaled to unit
        volume, and a dict is taken to be for the unit cube.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.paper.rt3(target={"n_faces": glt.Moments(mean=16)}).potentials
    (MatchMoment('n_faces', mean=16, theta=250),)
    """
    return Model([_moment("n_faces", "mean", theta, target)])


def rt4(characteristic: str = "n_faces", theta: float = 1000.0, *, target: Any = None) -> Model:
    """RT4: the mean and variance of one `characteristic`, "n_faces" or "volume".

    `theta`, which is our choice, and `target` are as in `rt3`.

    Examples
    --------
    >>> import gltkit as glt
    >>> len(glt.paper.rt4("volume").potentials)
    2
    """
    check_choice("characteristic", characteristic, ("n_faces", "volume"))
    return Model([_moment(characteristic, which, theta, target) for which in ("mean", "variance")])


def rt5(theta_faces: float = 500.0, theta_volume: float = 300.0, *, target: Any = None) -> Model:
    """RT5: the means and variances of faces and of volume.

    `theta_faces` and `theta_volume`, which are our choice, and `target` are as in `rt3`.

    With the paper's R0 = 0.2, some chains meet three moments and then stick short of the fourth.
    For the specimen, `dataclasses.replace(model, max_radius=0.1)` prevents that.

    Examples
    --------
    >>> import gltkit as glt
    >>> len(glt.paper.rt5().potentials)
    4
    """
    halves = rt4("n_faces", theta_faces, target=target), rt4("volume", theta_volume, target=target)
    return Model([potential for half in halves for potential in half.potentials])


def rt6(theta: float = 1000.0, *, target: Any = None) -> Model:
    """RT6: the target's histogram of faces per cell. The paper tries theta from 10 to 10^6.

    Examples
    --------
    >>> import gltkit as glt
    >>> [(p.characteristic, p.theta) for p in glt.paper.rt6(100).potentials]
    [('n_faces', 100.0)]
    """
    return Model([_histogram("n_faces", theta, target)])


def rt7(
    theta_faces: float = 1000.0, theta_volume: float = 10_000.0, *, target: Any = None
) -> Model:
    """RT7: the target's histograms of faces and of volume.

    The defaults of `theta_faces` and `theta_volume` are the paper's. `target` is as in `rt3`.

    Examples
    --------
    >>> import gltkit as glt
    >>> [(p.characteristic, p.theta) for p in glt.paper.rt7().potentials]
    [('n_faces', 1000.0), ('volume', 10000.0)]
    """
    thetas = {"n_faces": theta_faces, "volume": theta_volume}
    return Model([_histogram(name, theta, target) for name, theta in thetas.items()])


def al_cu_moments() -> pd.DataFrame:
    """The paper's table of the Al-Cu sample's moments, as printed.

    The radius is in µm. Volumes and their differences are headed µm³ in the paper, but are shares
    of the box's volume. The table contradicts itself: so small an SD of the volume cannot give so
    large a mean difference, and the mean volume is that of 1034 cells, not of 1057.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.paper.al_cu_moments().loc["n_faces"].tolist()
    [14.1608, 4.8558]
    """
    rows = {
        "radius": (29.7693, 18.9564, "µm"),
        "n_faces": (14.1608, 4.8558, ""),
        "volume": (9.6712e-4, 1.0782e-4, "box volumes"),
        "volume_difference": (1.0703e-3, 8.9165e-4, "box volumes"),
        "nvr": (1.6995, 1.8754, ""),
    }
    table = pd.DataFrame([row[:2] for row in rows.values()], list(rows), ["mean", "sd"])
    units = {name: row[2] for name, row in rows.items()}
    table.attrs.update(source=_CREDIT, units=units, n_cells=1057, n_pairs=7453)
    return table.rename_axis("characteristic")


def al_cu_stand_in() -> xr.Dataset:
    """A synthetic tessellation in place of the Al-Cu sample: 1057 cells in 486 x 529 x 685 µm.

    gltkit made it, by fitting the printed means and SDs of the faces, the NVR and the volume
    difference. It is no measurement, and the shapes of its histograms are not the alloy's.

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.paper.al_cu_stand_in()
    >>> tess.sizes["cell"], round(float(tess.nvr.mean()), 2)
    (1057, 1.7)
    """
    text = resources.files("gltkit").joinpath("data/al_cu_stand_in.txt").read_text("utf-8")
    rows = np.loadtxt(text.splitlines())
    tess = tessellate(rows[:, :3], rows[:, 3], box=AL_CU_BOX, unit="µm")
    return tess.assign_attrs(source="Synthetic stand-in for the Al-Cu sample, made by gltkit")


def rt6_table() -> xr.Dataset:
    """The paper's discrepancies for RT6 on the Al-Cu sample: `n_faces` and `volume` on `theta`.

    Examples
    --------
    >>> import gltkit as glt
    >>> float(glt.paper.rt6_table().n_faces.sel(theta=1000))
    0.02964
    """
    faces = [0.46822, 0.41481, 0.02964, 0.02529, 0.02356, 0.02102]
    volume = [0.70841, 0.68919, 0.45739, 1.32095, 1.28102, 1.32543]
    return _discrepancies(faces, volume, theta=[1e1, 1e2, 1e3, 1e4, 1e5, 1e6])


def rt7_table() -> xr.Dataset:
    """The paper's discrepancies for RT7, on (theta_faces, theta_volume); NaN where it has none.

    Examples
    --------
    >>> import gltkit as glt
    >>> float(glt.paper.rt7_table().volume.sel(theta_faces=1000, theta_volume=10_000))
    0.08136
    """
    none = math.nan
    faces = [
        [0.28966, 0.21418, 0.20543, none],
        [0.05294, 0.07903, 0.14432, 0.13548],
        [none, 0.01671, 0.06802, 0.09268],
        [none, none, 0.01327, 0.05756],
    ]
    volume = [
        [0.36386, 0.06484, 0.05571, none],
        [1.21265, 0.08136, 0.06971, 0.06634],
        [none, 1.14779, 0.09701, 0.06514],
        [none, none, 1.02774, 0.09387],
    ]
    thetas = {"theta_faces": [1e2, 1e3, 1e4, 1e5], "theta_volume": [1e3, 1e4, 1e5, 1e6]}
    return _discrepancies(faces, volume, **thetas)


def cell_counts() -> xr.DataArray:
    """The paper's cell counts for RT1 and RT2, on (model, kind).

    Each is one chain's count after three million steps, not a mean of the model.

    Examples
    --------
    >>> import gltkit as glt
    >>> int(glt.paper.cell_counts().sel(model="rt1", kind="regular"))
    752
    """
    return xr.DataArray(
        [[752, 4497], [956, 3166]],
        {"model": ["rt1", "rt2"], "kind": list(_NVR_THETA)},
        ("model", "kind"),
        "n_cells",
        {"source": _CREDIT, "steps": 3_000_000},
    )


def __dir__() -> list[str]:
    return [*__all__, "__doc__", "__file__", "__name__"]


def _discrepancies(faces: list, volume: list, **thetas: list[float]) -> xr.Dataset:
    dims = tuple(thetas)
    variables = {"n_faces": (dims, np.array(faces)), "volume": (dims, np.array(volume))}
    return xr.Dataset(variables, thetas, {"source": _CREDIT, "quantity": "discrepancy"})


def _goal(name: str, target: Any) -> Goal:
    """The target's goal for a characteristic, in the unit cube."""
    target = specimen() if target is None else target
    if isinstance(target, Target | xr.Dataset | pd.DataFrame):
        target = as_target(target, name).scaled_to(1)
    goals = goals_of(target)
    if name not in goals:
        raise ValueError(f"This model needs {name}, but target has only {', '.join(goals)}.")
    return goals[name]


def _histogram(name: str, theta: float, target: Any) -> MatchHistogram:
    goal = _goal(name, target)
    if not isinstance(goal, Histogram):
        raise ValueError(f"This model needs a histogram of {name}; for moments use rt3 to rt5.")
    return MatchHistogram(name, goal, theta)


def _moment(name: str, which: str, theta: float, target: Any) -> MatchMoment:
    goal = _goal(name, target)
    value = goal.mean if which == "mean" else goal.sd and goal.sd**2
    if not value:
        raise ValueError(
            f"This model needs the {which} of {name}, above 0: give target a Moments for it, or "
            "a Histogram with its mean and sd."
        )
    weight = check_number("theta", theta) / math.sqrt(value)
    return MatchMoment(name, theta=weight, **{which: value})
