"""Update the touched cells from the tetrahedra that went out and came in.

The face between sites a and b is a sum of signed triangles (m, f, c), two for each tetrahedron
around the edge ab: m, f and c are the points of equal power on the edge, on a facet and in the
tetrahedron. A cell is the sum of the pyramids from its site over its faces. So area, volume and
first moment all change by the shares of the changed tetrahedra, and no polyhedron is built.
"""

import math

import numpy as np

from gltkit._jit import Record, kernel
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import nearest_image
from gltkit.geometry.vectors import Vector, cross, dot, load, minus, plus, store, times
from gltkit.mosaic.state import Mosaic
from gltkit.mosaic.triangulation import point_of

_BEFORE, _AFTER = 1, 2  # Bits of a face's `seen`
_FLEETING = 0xFFFFFFFF

# Each edge, then the two other corners, in an order that keeps the orientation.
_EDGES = np.array(
    [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2], [1, 2, 0, 3], [1, 3, 2, 0], [2, 3, 0, 1]], np.uint8
)


@kernel
def update_cells(mosaic: Mosaic) -> None:
    """Bring volume, surface, barycenter and counts of the touched cells up to date."""
    work, patch, cells = mosaic.work, mosaic.work.patch, mosaic.cells
    _sum_over_faces(mosaic)
    for place in range(work.n_touched):
        values = cells[mosaic.touched[place]].values
        for k in range(3):  # Moments add up; barycenters do not.
            values[ch.BARYCENTER + k] *= values[ch.VOLUME]
    for i in range(1, patch.n_faces + 1):
        face = patch.faces[i]
        a, b = point_of(patch, face.first), point_of(patch, face.second)
        edge = minus(b, a)
        per_square = 1.0 / dot(edge, edge)
        fraction = 0.5 + 0.5 * (patch.weight[face.first] - patch.weight[face.second]) * per_square
        moment = plus(load(face.moment), times(face.prism, plus(a, times(fraction, edge))))
        area = 0.5 * face.prism * math.sqrt(per_square)
        for side in range(2):
            values = cells[mosaic.touched[face.second if side else face.first]].values
            share, apex = (1.0 - fraction if side else fraction) / 6.0, b if side else a
            values[ch.VOLUME] += share * face.prism
            values[ch.SURFACE_AREA] += area
            if work.needs_barycenters:
                for k in range(3):
                    values[ch.BARYCENTER + k] += share * (moment[k] - 3 * face.prism * apex[k]) / 4
    for place in range(work.n_touched):
        values, degree = cells[mosaic.touched[place]].values, patch.degree[place]
        values[ch.N_VERTICES] = degree
        values[ch.N_EDGES] = 3 * degree >> 1
        values[ch.N_FACES] = (degree >> 1) + 2 * (degree > 0)
        values[ch.VOLUME] = values[ch.VOLUME] if degree else 0.0
        per_volume = 1.0 / values[ch.VOLUME] if values[ch.VOLUME] > 0.0 else 0.0
        for k in range(3):
            values[ch.BARYCENTER + k] *= per_volume


@kernel
def _sum_over_faces(mosaic: Mosaic) -> None:
    """List the changed faces, each with its change of `prism`: 2 * area * length of its edge."""
    patch = mosaic.work.patch
    for i in range(1, patch.n_faces + 1):
        face = patch.faces[i]
        patch.face_number[face.first, face.second] = face.seen = 0
        face.prism = 0.0
        store(face.moment, (0.0, 0.0, 0.0))
    patch.n_faces = 0
    # A move takes out most of the tetrahedra that it has just put in. They cancel.
    for i in range(patch.n_new):
        tetrahedron = mosaic.tetrahedra[patch.new[i].tetrahedron]
        tetrahedron.corners[0] |= _FLEETING * math.isnan(tetrahedron.power)
    for i in range(patch.n_old + patch.n_new):
        is_new = i >= patch.n_old
        piece = patch.new[i - patch.n_old] if is_new else patch.old[i]
        if mosaic.tetrahedra[piece.tetrahedron].corners[0] != _FLEETING:
            _add_shares(patch, piece, is_new, mosaic.work.needs_barycenters)


@kernel
def _add_shares(patch: Record, piece: Record, is_new: bool, with_moments: bool) -> None:
    places = piece.corners
    points = (
        point_of(patch, places[0]),
        point_of(patch, places[1]),
        point_of(patch, places[2]),
        point_of(patch, places[3]),
    )
    b, c, d = minus(points[1], points[0]), minus(points[2], points[0]), minus(points[3], points[0])
    n1, n2, n3, lift = cross(c, d), cross(d, b), cross(b, c), patch.lift[places[0]]
    center = plus(times(patch.lift[places[1]] - lift, n1), times(patch.lift[places[2]] - lift, n2))
    center = times(1.0 / dot(b, n1), plus(center, times(patch.lift[places[3]] - lift, n3)))
    drops = (
        _projected(minus(points[1], center), plus(plus(n1, n2), n3)),
        _projected(minus(points[0], center), n1),
        _projected(minus(points[0], center), n2),
        _projected(minus(points[0], center), n3),
    )
    sign = 1.0 if is_new else -1.0
    for e in range(6):
        i, j, k, m = _EDGES[e, 0], _EDGES[e, 1], _EDGES[e, 2], _EDGES[e, 3]
        first, second = min(places[i], places[j]), max(places[i], places[j])
        number = patch.face_number[first, second]
        patch.n_faces += number == 0
        number = np.uint16(number if number else patch.n_faces)
        patch.face_number[first, second] = number
        face = patch.faces[number]
        face.first, face.second = first, second
        face.seen |= _AFTER if is_new else _BEFORE
        lever = times(sign, cross(minus(points[j], points[i]), minus(center, points[i])))
        one, other = dot(lever, drops[k]), -dot(lever, drops[m])
        face.prism += one + other
        if with_moments:
            moment = plus(times(one, drops[k]), times(other, drops[m]))
            moment = plus(moment, times(2.0 * (one + other), center))
            store(face.moment, plus(load(face.moment), moment))


@kernel
def _projected(step: Vector, onto: Vector) -> Vector:
    return times(dot(step, onto) / dot(onto, onto), onto)


@kernel
def update_neighbors(mosaic: Mosaic) -> None:
    """Draft the touched cells' neighbour lists: the old ones, less lost faces, plus new ones."""
    work, patch, cells, links = mosaic.work, mosaic.work.patch, mosaic.cells, mosaic.links
    for place in range(work.n_touched):
        cell = cells[mosaic.touched[place]]
        for k in range(cell.count):
            links[work.n_draft_links + k] = links[cell.start + k]
        cell.start = work.n_draft_links
        work.n_draft_links += max(cell.count, int(cell.values[ch.N_FACES]))
    for seen in range(_BEFORE, _AFTER + 1):
        for i in range(1, patch.n_faces + 1):
            face = patch.faces[i]
            if face.seen != seen:
                continue
            for side in range(2):
                cell = cells[mosaic.touched[face.second if side else face.first]]
                other = mosaic.touched[face.first if side else face.second]
                if seen == _AFTER:
                    links[cell.start + cell.count] = other
                    cell.count += 1
                else:
                    cell.count -= 1
                    last = links[cell.start + cell.count]
                    for k in range(cell.start, cell.start + cell.count):
                        links[k] = last if links[k] == other else links[k]


@kernel
def update_heights(mosaic: Mosaic, site: int) -> None:
    """Set a cell's h_min and h_max from its barycenter and neighbours."""
    cell, sites = mosaic.cells[site], mosaic.grid.sites
    values, own = cell.values, sites[site]
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    position, nearest, farthest = load(own.position), math.inf, 0.0
    for k in range(cell.start, cell.start + cell.count):
        other = sites[mosaic.links[k]]
        step = nearest_image(mosaic.grid.frame, minus(load(other.position), position))
        square = dot(step, step)
        height = 0.5 * (square + own.weight - other.weight) - dot(barycenter, step)
        signed_square = height * abs(height) / square  # Saves a root for each face.
        nearest, farthest = min(nearest, signed_square), max(farthest, signed_square)
    values[ch.H_MIN] = math.sqrt(max(nearest, 0.0))
    values[ch.H_MAX] = math.sqrt(farthest)
