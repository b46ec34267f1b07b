"""Fit three Gibbs models to the specimen, test each, and print the table of docs/estimation.md.

Run: python docs/scripts/specimen_model.py datacon_Lag.txt [folder for the tests]

That file holds the specimen's generators, and is not ours to ship. F. Seitl publishes it in the
folder data of the repository VigoFierry/Lag_mod, with Seitl, Møller and Beneš, arXiv 2110.07485.
"""

import math
import sys
from pathlib import Path

import gltkit as glt

BOX, SEED = [(30, 70), (30, 70), (0, 85)], 1


def log_radius(cell):  # noqa: ANN001, ANN201
    return math.log(cell.radius)


def squared_radius(cell):  # noqa: ANN001, ANN201
    return cell.radius**2


def flatness(cell):  # noqa: ANN001, ANN201
    return 0.8 - cell.sphericity  # About 0 for a usual cell, so that it leaves the activity alone


def forms() -> dict[str, list]:
    nvr = glt.NeighborVolumeRatio(0, cap=10)
    radii = [glt.CustomPotential(log_radius, 0), glt.CustomPotential(squared_radius, 0)]
    return {"nvr": [nvr], "radii": radii, "all": [*radii, nvr, glt.CustomPotential(flatness, 0)]}


if __name__ == "__main__":
    specimen = glt.read_generators(sys.argv[1], box=BOX, quiet=True)
    largest = float(specimen["radius"].max())
    for name, potentials in forms().items():
        fit = glt.estimate(specimen, glt.Model(potentials, box=BOX, max_radius=largest), seed=SEED)
        test = glt.envelope_test(specimen, fit.model, seed=SEED, progress=False)
        outside = test["outside"].sum("point").to_series()
        print(f"{name}: {fit}\np = {test['p_value']:.2f}; points outside: {outside.to_dict()}")
        cells = test["simulated_n_cells"]
        print(
            f"{cells.mean():.0f} ± {cells.std():.0f} cells; thin {test.attrs['thin']}", flush=True
        )
        for folder in sys.argv[2:]:
            glt.save(test, Path(folder) / f"{name}.nc")
