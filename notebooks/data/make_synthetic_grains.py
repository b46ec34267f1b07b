"""Make the synthetic grain table of lesson 09: python notebooks/data/make_synthetic_grains.py

It is saved as a spreadsheet program with European settings would save it.
"""

from pathlib import Path

import pandas as pd
from scipy import stats

import gltkit as glt

if __name__ == "__main__":
    target = {"equivalent_diameter": stats.lognorm(0.3, scale=20)}
    tess = glt.final_state(glt.reconstruct(target, n_cells=500, seed=2024))
    columns = {
        "Grain ID": range(1, tess.sizes["cell"] + 1),
        "Equivalent diameter [µm]": tess.equivalent_diameter.values,
        "Neighbours": tess.n_faces.values,
    }
    table = pd.DataFrame(columns).to_csv(sep=";", decimal=",", float_format="%.2f", index=False)
    title = "Synthetic grains made by gltkit, not a measurement\n"
    Path(__file__).with_name("synthetic_grains.csv").write_text(title + table, encoding="utf-8")
