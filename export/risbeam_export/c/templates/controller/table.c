/* ---- A surface's table of states, and the rounding of a phase to it ---- */
#pragma once

#include "arithmetic.c"
#include "memory.c"

HELPER int is_upright(Complex edge) { return fabs(edge.re) <= STRAIGHT * fabs(edge.im); }

/* The corner after this one, anticlockwise on the convex hull. */
static int next_corner(const float *levels, int count, int corner) {
  int next = corner;
  for (int i = 0; i < count; i++) {
    const Complex edge = minus(at(levels, next), at(levels, corner));
    const Complex other = minus(at(levels, i), at(levels, corner));
    const double turn = edge.re * other.im - edge.im * other.re;
    const int on_line = fabs(turn) <= STRAIGHT * sqrt(squared(edge) * squared(other));
    const int is_further_out = on_line ? squared(other) > squared(edge) : turn < 0;
    if (is_further_out) next = i;
  }
  return next;
}

static int are_levels(const float *levels, int count) {
  if (count < 2 || count > RISBEAM_MAX_LEVELS || !is_under(energy(levels, 2 * count), 1e12)) return 0;
  return next_corner(levels, count, 0) != 0; /* two of them differ */
}

/* A model that trained through the quantizer of an even table allows for its shrinking already. */
static int was_trained_for(const float *levels, int count) {
  if (count != TRAINED_LEVELS) return 0;
  for (int i = 0; i < count; i++)
    if (squared(minus(at(levels, i), complex_of(cos(2 * PI * i / count), sin(2 * PI * i / count)))) > 1e-10) return 0;
  return 1;
}

/* The leftmost level, and of those the lowest. It wins at the angle -pi. */
static int first_corner(const float *levels, int count) {
  int first = 0;
  for (int i = 1; i < count; i++) {
    const Complex step = minus(at(levels, i), at(levels, first));
    const double onwards = is_upright(step) ? step.im : step.re;
    if (onwards < 0) first = i;
  }
  return first;
}

/* Walks round the hull. A corner wins from the normal of the edge before it to the normal of its own. */
static void find_corners(Table *table, const float *levels, int count) {
  const int first = first_corner(levels, count);
  int corner = first;
  double perimeter = 0;
  double border = -PI;
  Complex moment = {0, 0};
  table->corners = 0;
  do {
    const int next = next_corner(levels, count, corner);
    const Complex edge = minus(at(levels, next), at(levels, corner));
    const double normal = is_upright(edge) && edge.im < 0 ? PI : atan2(-edge.re, edge.im);
    moment = plus(moment, scaled(at(levels, corner), normal - border));
    perimeter += sqrt(squared(edge));
    table->winners[table->corners] = (uint16_t)corner;
    table->borders[table->corners] = (float)normal;
    table->corners++;
    corner = next;
    border = normal;
  } while (squared(minus(at(levels, corner), at(levels, first))) > 0 && table->corners < count);
  table->winners[table->corners] = (uint16_t)first;
  moment = plus(moment, scaled(at(levels, first), PI - border));
  table->radius = perimeter / (2 * PI);
  table->centre = scaled(moment, 1 / (2 * PI));
}

static void make_table(Table *table, const float *levels, int count) {
  table->count = count;
  find_corners(table, levels, count);
  if (squared(table->centre) < 1e-12 * table->radius * table->radius) table->centre = complex_of(0, 0);
  table->gain = was_trained_for(levels, count) ? 1 : table->radius;
  copy_floats(table->levels[0], levels, 2 * count);
  for (int i = 0; i < count; i++) table->offsets[i] = scaled(minus(at(levels, i), table->centre), 1 / table->gain);
}

/* The index among `winners` of the state that reaches furthest in this direction. */
HELPER int place_at(const Table *table, float angle) {
  const float within = wrapped(angle);
  int low = 0;
  for (int length = table->corners + 1; length > 1; length -= length / 2) { /* a bisection with no branch to miss */
    const int half = length / 2;
    low += table->borders[low + half - 1] < within ? half : 0;
  }
  return low;
}

HELPER uint16_t state_at(const Table *table, float angle) { return table->winners[place_at(table, angle)]; }

/* The states that a search sets the whole surface to: all of a small table, and some corners of a large one. */
HELPER int uniform_count(const Table *table) {
  const int choice = table->count <= FEW_STATES ? table->count : table->corners;
  return least_of(choice, FEW_STATES);
}

HELPER uint16_t uniform_state(const Table *table, int i) {
  return table->count <= FEW_STATES ? (uint16_t)i : table->winners[i * table->corners / uniform_count(table)];
}

/* The states that a search may change this one to. Returns how many. */
static int neighbours(const Table *table, int state, uint16_t *others) {
  static const int steps[] = {CORNER_STEPS};
  const int count = (int)(sizeof steps / sizeof *steps);
  if (table->count <= FEW_STATES) {
    for (int i = 0; i < state; i++) others[i] = (uint16_t)i;
    for (int i = state + 1; i < table->count; i++) others[i - 1] = (uint16_t)i;
    return table->count - 1;
  }
  int place = 0;
  while (place < table->corners && table->winners[place] != state) place++;
  for (int i = 0; i < count; i++) others[i] = table->winners[(place + steps[i] + 4 * table->corners) % table->corners];
  return count;
}
