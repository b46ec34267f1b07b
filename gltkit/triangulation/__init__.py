"""A tessellation that changes one generator at a time, touching only nearby cells.

It is kept as its dual, the regular (weighted Delaunay) triangulation: each tetrahedron is a vertex
of the tessellation, each triangle an edge, and each edge a face. `change` offers propose, accept
and reject, and the other files serve it:

    state         the arrays, and how periodic images, walls and ties are represented
    patch         the part under change, and undoing a change
    hole          which tetrahedra a leaving or an arriving generator takes out
    filling       the tetrahedra that take their place
    cell_updates  what those two sets of tetrahedra add to the cells' volumes and faces
    stars         one cell measured afresh from its tetrahedra, where sums would not do
"""
