"""Call each compiled routine that the notebooks need, so that Numba caches it in the image."""

import gltkit as glt

quiet = {"seed": 1, "progress": False}
potentials = [glt.HardCore(alpha=0.01), glt.NeighborVolumeRatio(theta=0.1)]
model = glt.Model(potentials, activity=400, max_radius=0.1)
for proposals in ("adaptive", "gradual"):
    glt.simulate(model, steps=10, proposals=proposals, **quiet)
tess = glt.final_state(glt.simulate(model, steps=1000, **quiet))
glt.estimate(tess, model, **quiet)
glt.reconstruct(tess, tolerance=0.2, **quiet)
glt.reconstruct(tess, method="greedy", max_steps=10, **quiet)
tess = glt.assign_orientations(
    glt.regularize(tess), disorientation=glt.Histogram([0, 30, 63], [1, 3])
)
glt.plot_cells(tess)
glt.fit_cells(glt.voxelize(tess, 24, connected=False), periodic=True, quiet=True, **quiet)
