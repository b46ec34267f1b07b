"""A periodic tessellation that changes one generator at a time, touching only nearby cells.

`change` offers propose, accept and reject. It has two routes to the same answer. The fast one edits
the regular triangulation (`triangulation`) and adds up what its tetrahedra give to their cells
(`shares`). It declines whatever is degenerate or reaches half across the box; the general route
then carves each touched cell afresh. So no exact arithmetic is needed, and no perturbation.
"""
