import numpy as np
import pytest

import gltkit as glt
from gltkit.inference.pseudolikelihood import LocalEnergy

BOX = [[0.1, 0.9]] * 3
TRUTH = glt.Model([glt.NeighborVolumeRatio(0.1, cap=10)], activity=6000, max_radius=0.04)
MODEL = glt.Model(TRUTH.potentials, max_radius=0.04, box=BOX)


@pytest.fixture(scope="module")
def piece():
    """The middle of a periodic sample, with the generators beyond its walls."""
    whole = glt.final_state(glt.simulate(TRUTH, steps=150_000, seed=1))
    tess = glt.tessellate(whole.position, whole.radius, box=BOX, periodic=False, ids=whole.cell)
    return tess.assign(on_border=abs(tess.volume / whole.volume - 1) > 1e-9), whole


def test_births_cost_what_fresh_tessellations_say(piece):
    tess, rng = piece[0], np.random.default_rng(0)
    points, radii = rng.uniform(0.3, 0.7, (8, 3)), rng.uniform(0.02, 0.04, 8)
    core = glt.HardCore(alpha=float(tess.h_min[~tess.on_border].quantile(0.1)))
    rows, allowed = [], []
    for point, radius in zip(points, radii, strict=True):
        after = glt.tessellate(
            np.vstack([tess.position, point]), np.r_[tess.radius, radius], box=BOX, periodic=False
        )
        if not after.sizes["empty_generator"]:
            rows.append([1, tess.nvr.clip(max=10).sum() - after.nvr.clip(max=10).sum()])
            allowed.append((after.h_min <= core.alpha).sum() == (tess.h_min <= core.alpha).sum())
    assert any(allowed) and not all(allowed)
    np.testing.assert_allclose(LocalEnergy(tess, MODEL).of_births(points, radii), rows, rtol=1e-6)
    hard = glt.Model([core, *MODEL.potentials], max_radius=0.04, box=BOX)
    found = LocalEnergy(tess, hard).of_births(points, radii)
    np.testing.assert_allclose(found, np.array(rows)[np.array(allowed)], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gltkit.EstimateWarning")
def test_a_piece_gives_the_parameters_of_the_whole(piece):
    table = glt.estimate(piece[0], MODEL, bootstrap=19, thin=10_000, n_points=3000, seed=1).table
    errors = abs(table["estimate"] - [6000, 0.1]) / table["sd"]
    assert (errors < 3).all()
    assert table["estimate"].iloc[1] > 3 * table["sd"].iloc[1]  # No interaction is rejected.


def test_a_hard_core_comes_from_the_whole_cells(piece):
    tess, whole = piece
    assert glt.estimate_hard_core(tess).alpha > 0.999 * whole.h_min.min() > tess.h_min.min()


def test_what_a_piece_cannot_tell(piece):
    tess = piece[0]
    with pytest.raises(ValueError, match="all cells at once"):
        glt.estimate(
            tess,
            glt.Model([glt.MatchMoment("n_faces", mean=14, theta=1)], max_radius=0.04, box=BOX),
        )
    with pytest.raises(ValueError, match="larger measurement"):
        glt.estimate(tess.assign(on_border=tess.volume > 0), MODEL)
