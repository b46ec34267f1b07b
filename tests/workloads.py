"""Four models that span the sampler's work, in the unit cube. Tests and benchmarks share them."""

import gltkit as glt

_HARD_CORE = glt.HardCore(alpha=0.02, beta=0.095)
_SPECIMEN = glt.specimen().scaled_to(1.0)

WORKLOADS = {
    # The paper's RT1, regular and irregular.
    "A": glt.Model([_HARD_CORE, glt.NeighborVolumeRatio(theta=1)]),
    "B": glt.Model([_HARD_CORE, glt.NeighborVolumeRatio(theta=-1)]),
    # Its RT7, on the specimen's histograms.
    "C": glt.Model(
        [
            glt.MatchHistogram("n_faces", _SPECIMEN["n_faces"], theta=1000),
            glt.MatchHistogram("volume", _SPECIMEN["volume"], theta=10_000),
        ]
    ),
    # A weak interaction, which mixes fast and accepts often.
    "D": glt.Model([glt.NeighborVolumeRatio(theta=0.1, cap=10)], activity=1000, max_radius=0.1),
}
