"""Shared by the engine's tests and the soak: lattices, and checks of a running chain."""

from collections import Counter

import numpy as np

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import tolerance_of, volume_of
from gltkit.model.terms import SUM
from gltkit.sampling.simulate import start_chains
from gltkit.sampling.step import ACCEPTED, STATISTICS
from gltkit.triangulation.state import N_WALLS, SITE_SHIFT

MOTIFS = {
    "cubic": [[0, 0, 0]],
    "bcc": [[0, 0, 0], [0.5, 0.5, 0.5]],
    "fcc": [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]],
}


def lattice(kind, repeats):
    """An exact lattice in the unit cube, with a point at the origin."""
    corners = np.indices((repeats,) * 3).reshape(3, -1).T
    return (corners[:, None] + np.array(MOTIFS[kind])).reshape(-1, 3) / repeats


def faces_of(tess):
    """How many faces each ordered pair of cells shares."""
    pairs = tess["pair_cells"].values
    return Counter(map(tuple, np.r_[pairs, pairs[:, ::-1]].tolist()))


def chain_of(model, *, seed, start=None, **options):
    return start_chains(model, start, 1, seed, **options)[0]


def assert_fresh(chain):
    """Every cell's volume and neighbours, the statistics and the energy are as from scratch."""
    tri, model, tess = chain.triangulation, chain.model, chain.tessellation()
    where = f"at step {chain.step}, with {chain.n_cells} cells"
    assert tess.sizes["cell"] == chain.n_cells, f"a generator has no cell {where}"
    box = np.array(model.box)
    mean_volume = volume_of(box) / max(chain.n_cells, 1)
    # Far from the origin, a position loses digits on its way from the chain to the tessellation.
    precision = max(1e-9, 100 * tolerance_of(box) / mean_volume ** (1 / 3))

    cells = tri.cells[tri.members[: chain.n_cells]]
    np.testing.assert_allclose(
        cells["values"][:, ch.VOLUME] / mean_volume,
        tess["volume"].values / mean_volume,
        rtol=precision,
        atol=precision,
        err_msg=f"volumes {where}",
    )
    ranks = tri.cells["rank"]
    running = Counter(
        (row, ranks[link >> SITE_SHIFT].item())
        for row, (start, count) in enumerate(zip(cells["start"], cells["count"], strict=True))
        for link, area in zip(tri.links[start:][:count], tri.areas[start:][:count], strict=True)
        if link >> SITE_SHIFT >= N_WALLS and area >= model.min_face_area
    )
    np.testing.assert_array_equal(cells["values"][:, ch.N_FACES], tess["n_faces"].values, where)
    fresh = faces_of(tess)
    assert running == fresh, f"faces {where}: {running - fresh} extra, {fresh - running} missing"

    statistics, slack = model.statistics(tess), 0.0
    for term, value in zip(chain.terms, chain.row()[0, STATISTICS:], strict=True):
        expected = statistics[term.name]
        error = 100 * precision * (abs(expected) + _scale_of(term, mean_volume))
        if term.characteristic == "nvr" and (equal := (tess["nvr"].values < 1e-4).sum()):
            # Between equal cells, as in a lattice, the NVR is the root of a rounding error.
            error += 1e-6 * (equal if term.kind == SUM else 1)
        assert abs(value - expected) <= error, f"{term.name} {where}: {value!r}, not {expected!r}"
        # Near its goal, the root of a term magnifies the rounding of its statistic.
        miss = max(abs(expected - term.goal), error)
        slack += abs(term.theta) * (error if term.kind == SUM else error / miss**0.5)
    energy = model.energy(tess)
    assert abs(chain.energy - energy) <= slack, f"energy {where}: {chain.energy!r}, not {energy!r}"


def _scale_of(term, mean_volume):
    """The size of a statistic in this unit of length, for where it happens to vanish."""
    if term.function or term.histogram is not None:
        return 1.0
    power = ch.CHARACTERISTICS[term.characteristic].power
    return mean_volume ** (power / 3 * (2 if "variance" in term.name else 1))


def advance_checked(chain, steps, *, looks=1):
    """Advance, and compare `looks` times and before each rebuild, which would hide any drift."""
    rebuild = chain.restore

    def checked_rebuild(anchor):
        assert_fresh(chain)
        rebuild(anchor)

    chain.restore = checked_rebuild
    try:
        for _ in range(looks):
            chain.advance(steps // looks)
            assert_fresh(chain)
    finally:
        del chain.restore


def n_accepted(chain):
    return int(chain.counts[:, ACCEPTED].sum())
