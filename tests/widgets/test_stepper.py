"""The stepper's account of each proposal, against energies computed from scratch."""

import math

import numpy as np
import pytest

import gltkit as glt

POTENTIALS = [glt.HardCore(alpha=0.01), glt.NeighborVolumeRatio(0.05)]
MODEL = glt.Model(POTENTIALS, activity=300, max_radius=0.12)


@pytest.mark.parametrize(
    "options", [{}, {"empty_cells": "drop"}, {"periodic": False, "min_face_area": 1e-3}]
)
def test_every_proposal_agrees_with_its_tessellations(options):
    model = glt.Model(POTENTIALS, activity=300, max_radius=0.12, **options)
    stepper, present = glt.step_through(model, seed=1), None
    for _ in range(80):
        proposal = stepper.step()
        before, proposed = proposal.before.sortby("cell"), proposal.proposed.sortby("cell")
        if present is not None:
            assert np.array_equal(before.cell, present.cell)
            assert np.allclose(before.volume, present.volume)
        present = proposed if proposal.accepted else before
        change = model.energy(proposal.proposed) - model.energy(proposal.before)
        if proposal.outcome in ("own_cell_empty", "empties_another"):
            assert proposed.sizes["empty_generator"] and proposal.acceptance_ratio == 0
        elif proposal.outcome == "impossible":
            assert not model.periodic and proposal.kind == "move" and proposed.identical(before)
        else:
            assert proposal.energy_change == pytest.approx(change, abs=1e-6)
            ratio = proposal.factor * math.exp(-change)
            assert proposal.acceptance_ratio == pytest.approx(ratio, rel=1e-5)
        changed = proposal.changed
        assert changed.volume_before.sum() == pytest.approx(changed.volume_proposed.sum())
    assert stepper.history.outcome.nunique() >= 3
    run = glt.simulate(model, 80, thin=1, seed=1)
    assert np.array_equal(stepper.history.n_cells, run["trace"].n_cells.values[0, 1:])


def test_a_rejected_birth_changes_the_new_cell_and_its_neighbours():
    birth = glt.step_through(MODEL, seed=1).step(kind="birth", outcome="energy")
    pairs = birth.proposed.pair_cells.values
    assert set(birth.changed.index) == set(pairs[(pairs == birth.cell).any(axis=1)].ravel())
    assert set(birth.changed.change.drop(birth.cell)) == {"shrinks"}
    meshes = [trace for trace in birth.plot().data if trace.type == "mesh3d"]
    drawn = {int(label) for trace in meshes for label in trace.customdata[:, 0]}
    assert birth.cell in drawn and drawn <= set(birth.changed.index)


def test_between_walls_cells_are_drawn_where_they_lie():
    stepper = glt.step_through(glt.Model(activity=8, max_radius=0, periodic=False), seed=1)
    for _ in range(5):
        for mesh in (t for t in stepper.step(outcome="accepted").plot().data if t.type == "mesh3d"):
            assert np.abs(np.array([mesh.x, mesh.y, mesh.z]) - 0.5).max() < 0.5001


def test_a_move_through_a_wall_is_rejected_and_changes_nothing():
    model = glt.Model(activity=30, periodic=False)
    move = glt.step_through(model, sigma=0.5, seed=1).step(kind="move", outcome="impossible")
    assert move.changed.empty and move.acceptance_ratio == 0 and "wall" in repr(move)


def test_proposals_in_an_almost_empty_box_are_drawn():
    stepper = glt.step_through(glt.Model(activity=0.5), seed=1)
    for outcome in ("accepted", "impossible", "accepted"):
        assert "Step" in stepper.step(outcome=outcome).plot().layout.title.text


@pytest.mark.parametrize(
    ("bound", "limit", "measure"),
    [
        ("alpha", 0.03, lambda cell: cell.h_min),
        ("beta", 0.15, lambda cell: cell.h_max),
        ("shape", 0.9, lambda cell: cell.h_max**3 / cell.volume),
    ],
)
def test_a_broken_hard_core_names_the_cell_its_value_and_the_bound(bound, limit, measure):
    model = glt.Model([glt.HardCore(**{bound: limit})], activity=300, max_radius=0.05)
    stepper = glt.step_through(model, seed=1)
    for _ in range(6):
        proposal = stepper.step(outcome="hard_core")
        values = measure(proposal.proposed).to_series()
        beyond = values[values <= limit if bound == "alpha" else values >= limit]
        worst = (beyond - limit).abs().idxmax()
        assert {breach.cell for breach in proposal.breaches} == set(beyond.index)
        assert proposal.breaches[0] == (worst, pytest.approx(values[worst]), bound, limit)
        assert f"cell {worst} would have" in repr(proposal)
        assert f"{bound} = {limit} " in repr(proposal)
    marked = [t for t in proposal.plot().data if t.name == "breaks the hard core"]
    assert [trace.scene for trace in marked if trace.type == "mesh3d"] == ["scene2"]
    assert stepper.step(outcome="accepted").breaches == ()
