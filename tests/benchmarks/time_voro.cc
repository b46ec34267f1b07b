// Times Voro++ itself on a periodic tessellation, with no input or output on the clock.
// Reads "n Lx Ly Lz" and n lines "x y z r". Prints the seconds taken and the total volume.
#include <voro++/voro++.hh>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <vector>

int main() {
    int n, blocks[3];
    double side[3];
    if (scanf("%d %lf %lf %lf", &n, side, side + 1, side + 2) != 4) return 1;
    std::vector<double> rows(4 * n);
    for (double &value : rows)
        if (scanf("%lf", &value) != 1) return 1;
    double width = std::cbrt(side[0] * side[1] * side[2] * voro::optimal_particles / n);
    for (int axis = 0; axis < 3; axis++) blocks[axis] = int(side[axis] / width + 1);

    auto start = std::chrono::steady_clock::now();
    voro::container_poly box(0, side[0], 0, side[1], 0, side[2], blocks[0], blocks[1], blocks[2],
                             true, true, true, 8);
    for (int i = 0; i < n; i++)
        box.put(i, rows[4 * i], rows[4 * i + 1], rows[4 * i + 2], rows[4 * i + 3]);
    voro::c_loop_all loop(box);
    voro::voronoicell_neighbor cell;
    double volume = 0;
    if (loop.start()) do {
        if (box.compute_cell(cell, loop)) volume += cell.volume();
    } while (loop.inc());
    std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    printf("%.9g %.12g\n", taken.count(), volume);
}
