"""Call each compiled routine that the notebooks need, so that Numba caches it in the image."""

import gltkit as glt

model = glt.Model([glt.HardCore(alpha=0.01), glt.NeighborVolumeRatio(theta=0.1)], activity=400)
tess = glt.final_state(glt.simulate(model, steps=1000, seed=1, progress=False))
glt.reconstruct(tess, tolerance=0.2, seed=1, progress=False)
glt.plot_cells(tess)
