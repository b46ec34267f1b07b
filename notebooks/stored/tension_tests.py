"""Lesson 10's sample, meshed and pulled. It needs gmsh, and DAMASK_grid and ccx on the PATH."""

import re
import subprocess
import tempfile
from pathlib import Path

import h5py
import pandas as pd
from _lesson import at_paper_scale

import gltkit as glt

STRAIN = 1e-4


def mesh_row(tess, path, size):
    import gmsh

    glt.export(tess, path, element_size=size / 2, element_order=1)
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(path))
    qualities = gmsh.model.mesh.getElementQualities(
        gmsh.model.mesh.getElementsByType(4)[0], "gamma"
    )
    gmsh.finalize()
    return {"tetrahedra": len(qualities), "worst quality": qualities.min()}


def modulus(tess, path, **options):
    glt.export(tess, path, **options)
    if path.suffix == ".vti":
        command = ["DAMASK_grid", "-g", path.name, "-l", "load.yaml", "-m", "material.yaml"]
        subprocess.run(command, cwd=path.parent, check=True, capture_output=True)
        with h5py.File(path.with_name(f"{path.stem}_load_material.hdf5")) as file:
            return file["increment_1/phase/crystal/mechanical/P"][:, 0, 0].mean() / STRAIN
    subprocess.run(["ccx", path.stem], cwd=path.parent, check=True, capture_output=True)
    energy = re.search(r"total internal energy.*\s+(\S+)", path.with_suffix(".dat").read_text())
    return 2 * float(energy[1]) / tess.volume.sum().item() / STRAIN**2


def remake() -> None:
    names = "raw", "sample", "size", "COPPER", "bounds"
    raw, sample, size, copper, bounds = at_paper_scale("10_grains_to_a_solver", *names)
    voxels = {"connected": True, "stiffness": copper}
    tets = {"element_size": size / 2, "stiffness": copper}
    runs = {
        "DAMASK, 16³ voxels": ("a.vti", voxels | {"resolution": 16}),
        "DAMASK, 32³ voxels": ("a.vti", voxels | {"resolution": 32}),
        "CalculiX, 16³ voxels": ("a.inp", voxels | {"resolution": 16}),
        "CalculiX, linear tetrahedra": ("a.inp", tets | {"element_order": 1}),
        "CalculiX, quadratic tetrahedra": ("a.inp", tets),
    }
    with tempfile.TemporaryDirectory() as folder:
        both = {"as reconstructed": raw, "regularized": sample}
        meshes = {key: mesh_row(tess, Path(folder, "a.msh"), size) for key, tess in both.items()}
        moduli = {
            key: modulus(sample, Path(folder, name), **options) / 1e9
            for key, (name, options) in runs.items()
        }
    here, table = Path(__file__), pd.DataFrame.from_dict(meshes, orient="index")
    table.to_csv(here.with_name(f"{here.stem}_meshes.csv"), float_format="%.2g")
    moduli = pd.Series(moduli | bounds(sample), name="Young's modulus (GPa)").sort_values()
    moduli.to_csv(here.with_suffix(".csv"), float_format="%.1f")
