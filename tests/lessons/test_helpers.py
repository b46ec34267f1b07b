import numpy as np
import pytest

import gltkit as glt
from gltkit.lessons.elasticity import alignment
from gltkit.lessons.foundations import neighborhood, plot_power_distances


@pytest.mark.parametrize(("axis", "expected"), [("100", 0), ("110", 0.75), ("111", 1)])
def test_alignment_of_a_sharp_fibre(axis, expected):
    cells = glt.poisson_tessellation(30, seed=1)
    wire = glt.assign_orientations(cells, f"<{axis}>||x", spread=0.1, seed=1)
    assert np.allclose(alignment(wire), expected, atol=0.01)


def test_a_neighborhood_goes_by_label():
    row = [[0.1, 0.5, 0.5], [0.4, 0.5, 0.5], [0.7, 0.5, 0.5]]
    tess = glt.tessellate(row, periodic=False, ids=[7, 3, 5])
    assert neighborhood(tess, 7) == {7: "cell 7", 3: "neighbours"}


@pytest.mark.parametrize("radius", [0, 0.3, 0.5])
def test_the_thick_curves_span_the_cells(radius):
    row = [[0.2, 0.5, 0.5], [0.5, 0.5, 0.5], [0.8, 0.5, 0.5]]
    thick = plot_power_distances(row, [radius]).data[1::2]
    volumes = glt.tessellate(row, [radius, 0, 0], periodic=False).volume
    spans = [np.isfinite(curve.y).mean() for curve in thick]
    assert np.allclose(spans, volumes.reindex(cell=range(3), fill_value=0), atol=0.01)
