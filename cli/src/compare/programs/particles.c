/* Soft discs bounce in a box: particles SIZE STEPS.
 * Each step sorts them into cells on one thread, then finds their forces and moves them in parallel. */
#include <stdio.h>
#include <stdlib.h>

enum { PARTICLES_PER_SIZE = 2000, NONE = -1 };
static const double STEP = 0.01;

typedef struct {
    double x, y;
} Vector;

static long particles, side;
static Vector *place, *speed;
/* Each cell is one unit wide, which is the reach of the force, and has a list of its particles. */
static long *first, *next;

static long cell_of(double coordinate) {
    return coordinate < 0 ? 0 : coordinate >= side ? side - 1 : (long)coordinate;
}

static void sort_into_cells(void) {
    for (long cell = 0; cell < side * side; cell++)
        first[cell] = NONE;
    for (long it = 0; it < particles; it++) {
        long cell = cell_of(place[it].y) * side + cell_of(place[it].x);
        next[it] = first[cell];
        first[cell] = it;
    }
}

static Vector force_at(Vector at) {
    Vector force = {0, 0};
    for (long row = cell_of(at.y - 1); row <= cell_of(at.y + 1); row++)
        for (long column = cell_of(at.x - 1); column <= cell_of(at.x + 1); column++)
            for (long other = first[row * side + column]; other != NONE; other = next[other]) {
                double x = at.x - place[other].x, y = at.y - place[other].y;
                double overlap = 1 - x * x - y * y;
                if (overlap > 0) {
                    force.x += 50 * overlap * x;
                    force.y += 50 * overlap * y;
                }
            }
    return force;
}

static void move(double *coordinate, double *velocity) {
    if ((*coordinate < 0 && *velocity < 0) || (*coordinate > side && *velocity > 0))
        *velocity = -*velocity;
    *coordinate += STEP * *velocity;
}

int main(int count, char **words) {
    particles = count == 3 ? PARTICLES_PER_SIZE * atol(words[1]) : 0;
    while (side * side < particles)
        side++;
    place = calloc(particles, sizeof *place);
    speed = calloc(particles, sizeof *speed);
    first = calloc(side * side, sizeof *first);
    next = calloc(particles, sizeof *next);
    if (particles < 1 || !place || !speed || !first || !next) {
        fputs("usage: particles SIZE STEPS, with a size that fits in memory\n", stderr);
        return 2;
    }
    for (long it = 0; it < particles; it++)
        place[it] = (Vector){it % side + drand48(), it / side + drand48()};

    for (long steps = atol(words[2]); steps > 0; steps--) {
        sort_into_cells();
#pragma omp parallel for
        for (long it = 0; it < particles; it++) {
            Vector force = force_at(place[it]);
            speed[it].x += STEP * force.x;
            speed[it].y += STEP * force.y;
        }
#pragma omp parallel for
        for (long it = 0; it < particles; it++) {
            move(&place[it].x, &speed[it].x);
            move(&place[it].y, &speed[it].y);
        }
    }

    double energy = 0;
    for (long it = 0; it < particles; it++)
        energy += (speed[it].x * speed[it].x + speed[it].y * speed[it].y) / 2;
    return printf("kinetic energy %.17g\n", energy) < 0;
}
