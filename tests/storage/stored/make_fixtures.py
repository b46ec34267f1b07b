"""Write the fixtures of the present format: `python tests/storage/stored/make_fixtures.py`.

Run it once when the format's number rises. The files of a released format are never made again.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import gltkit as glt
from gltkit.storage import FORMAT


def short_run(activity, seed, **setting):
    potentials = [
        glt.HardCore(alpha=0.001),
        glt.NeighborVolumeRatio(theta=0.1, cap=10),
        glt.MatchMoment("n_faces", mean=15, theta=1),
        glt.MatchHistogram("n_faces", glt.Histogram([3.5, 12.5, 16.5, 40.5], [1, 2, 1]), theta=2),
    ]
    model = glt.Model(potentials, activity=activity, max_radius=0.05, unit="µm", **setting)
    return glt.simulate(model, 200, chains=2, thin=50, seed=seed)


def results_of_the_workflow():
    """One small result of each kind that a working day gives."""
    quiet = {"seed": 1, "progress": False}
    made = glt.reconstruct(glt.grain_growth(20, unit="µm"), n_cells=400, **quiet)
    steel = glt.assign_phases(glt.final_state(made), {"ferrite": 0.7, "martensite": 0.3}, seed=1)
    section = glt.section(glt.assign_orientations(steel, "gamma fibre", seed=1))
    run = glt.reconstruct(section, n_cells=60, tolerance=0.05, **quiet)
    tess = glt.assign_phases(glt.final_state(run), section, seed=1)
    image = glt.read_labels(glt.voxelize(tess, 24, connected=True), quiet=True, check=False)
    poisson = glt.poisson_tessellation(30, seed=1), glt.Model(activity=30, max_radius=0)
    crowded = glt.Model(glt.paper.rt1().potentials, box=[0.4] * 3)
    return {
        "section": section,
        "from_section": run,
        "crystals": glt.assign_orientations(tess, section, seed=1),
        "image": image,
        "fitted": glt.fit_cells(
            glt.voxelize(tess, 24, connected=True), periodic=True, quiet=True, **quiet
        ),
        "envelope": glt.envelope_test(*poisson, simulations=19, **quiet),
        "gradual": glt.simulate(crowded, 30_000, proposals="gradual", thin=5000, **quiet),
    }


def totals(result):
    """The sum of each numeric variable, to tell that nothing was lost."""
    nodes = (result if isinstance(result, xr.DataTree) else xr.DataTree(result)).subtree
    return {
        f"{node.path}:{name}": float(np.nansum(variable.values))
        for node in nodes
        for name, variable in node.variables.items()
        if variable.dtype.kind in "biuf"
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()
    run = short_run(60, 1)
    points = np.indices((2, 2, 2)).reshape(3, -1).T + 0.5
    study = glt.study(short_run, {"activity": [-1, 60]}, replicates=2, seed=1)
    walled = short_run(60, 2, periodic=False, min_face_area=1e-3)
    glt.save(run, folder / "run.nc")
    glt.save(walled, folder / "walls.nc")
    glt.save(glt.tessellate(points, box=(2, 2, 2), unit="µm"), folder / "tessellation.nc")
    glt.save(study[["n_cells", "stop_reason", "error"]], folder / "study.nc")
    expected = {
        "n_cells": run["trace"].n_cells.values.tolist(),
        "energy": run["trace"].energy.values[:, -1].tolist(),
        "walls_energy": walled["trace"].energy.values[:, -1].tolist(),
        "study_n_cells": study.n_cells.sel(activity=60).values.tolist(),
    }
    for name, result in results_of_the_workflow().items():
        glt.save(result, folder / f"{name}.nc")
        expected.setdefault("totals", {})[name] = totals(result)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
