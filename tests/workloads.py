"""Models that span the sampler's work. Tests and benchmarks share them."""

from dataclasses import replace

import numpy as np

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


def junction(a, b, c):
    return max(a.volume, b.volume, c.volume) / (a.volume + b.volume + c.volume)


def boundary(a, b, face_area, distance):
    return face_area / distance


def variations():
    """Workload D at the same density, with one change each."""
    plain = WORKLOADS["D"]
    sample = glt.final_state(glt.simulate(plain, 50_000, seed=1, progress=False))

    def with_also(potential):
        return replace(plain, potentials=[*plain.potentials, potential])

    def histogram_of(name):
        values = glt.values_of(sample, name)
        bins = np.linspace(0, 1.2 * values.max(), 31)
        return with_also(glt.MatchHistogram(name, glt.Histogram.from_values(values, bins), 10))

    return {
        "E, about 100 cells": replace(plain, box=[0.65] * 3),
        "F, about 30 cells": replace(plain, box=[0.436] * 3),
        "G, a thin box": replace(plain, box=(2, 2, 0.25)),
        "H, face areas": histogram_of("face_area"),
        "I, edge lengths": histogram_of("edge_length"),
        "a function of triples": with_also(glt.CustomPotential(junction, theta=0.001)),
        "a function of faces": with_also(glt.CustomPotential(boundary, theta=0.01)),
        "J, between walls": replace(plain, periodic=False),
    }
