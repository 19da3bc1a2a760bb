/* ---- One user's best states, by a sweep ----
 *
 * The states that maximise |past + sum_n through[n] offset[n]| all reach furthest in one direction. A sweep of that
 * direction round the circle changes one state at a time, and so meets them. */
#pragma once

#include "memory.c"
#include "table.c"

enum { TURN = 65536, DIGITS = 256 }; /* directions in a turn, and the values of one of their two bytes */

/* Some corners of a table's hull, anticlockwise. */
typedef struct {
  int corners;
  Complex offsets[RISBEAM_MAX_LEVELS + 1]; /* the first comes again */
  float normal;                            /* the direction in which both ends of the first edge reach as far */
  int turns[RISBEAM_MAX_LEVELS];           /* from that direction to each edge's own */
} Hull;

/* From an angle above -2 pi. */
HELPER int as_direction(float angle) { return (int)((angle + (float)(2 * PI)) * (float)(TURN / 2 / PI)) % TURN; }

HELPER Complex edge_of(const Hull *hull, int i) { return minus(hull->offsets[i + 1], hull->offsets[i]); }

static void find_angles(float *angles, const float *numbers) {
  for (int n = 0; n < N; n++) angles[n] = angle_of(numbers[2 * n], numbers[2 * n + 1]);
}

/* With up to so many corners. */
static void find_hull(Hull *hull, const Table *table, int most) {
  hull->corners = least_of(table->corners, most);
  for (int i = 0; i <= hull->corners; i++)
    hull->offsets[i] = table->offsets[table->winners[i * table->corners / hull->corners]];
  hull->normal = angle_of((float)edge_of(hull, 0).im, (float)-edge_of(hull, 0).re);
  hull->turns[0] = 0;
  float turned = 0;
  for (int i = 1; i < hull->corners; i++) {
    const Complex bend = times(edge_of(hull, i), conjugate(edge_of(hull, i - 1)));
    turned += fabsf(angle_of((float)bend.re, (float)bend.im));
    hull->turns[i] = (int)(turned * (float)(TURN / 2 / PI));
  }
}

/* Lists every element's crossings. Returns the sum over the elements in the direction 0, where the sweep begins. */
static Complex list_crossings(Controller *c, const Hull *hull) {
  Search *const s = &c->search;
  Crossing *crossing = s->crossings[0];
  Complex sum = {0, 0};
  find_angles(s->angles, s->through);
  for (int n = 0; n < c->kept.phases; n++) {
    const int leaves_the_first = as_direction(wrapped(s->angles[n] + hull->normal));
    int passed = 0;
    for (int i = 0; i < hull->corners; i++, crossing++) {
      const int direction = leaves_the_first + hull->turns[i];
      if (direction < TURN) passed++;
      crossing->direction = (uint16_t)(direction % TURN);
      crossing->element = (uint16_t)n;
      crossing->corner = (uint16_t)i;
    }
    sum = plus(sum, times(at(s->through, n), hull->offsets[passed]));
  }
  return sum;
}

/* One pass of a radix sort, by the byte of the direction at this shift. */
static void sort_by_byte(Crossing *sorted, const Crossing *crossings, int count, int shift) {
  int places[DIGITS + 1] = {0};
  for (int i = 0; i < count; i++) places[(crossings[i].direction >> shift) % DIGITS + 1]++;
  for (int digit = 0; digit < DIGITS; digit++) places[digit + 1] += places[digit];
  for (int i = 0; i < count; i++) sorted[places[(crossings[i].direction >> shift) % DIGITS]++] = crossings[i];
}

/* From the search's `through`. It is exact where the table's hull has no more than so many corners. */
static void strongest(Controller *c, Complex past, int corners, uint16_t *states) {
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  Hull hull;
  find_hull(&hull, table, corners);
  Complex sum = plus(past, list_crossings(c, &hull));
  const int count = c->kept.phases * hull.corners;
  sort_by_byte(s->crossings[1], s->crossings[0], count, 0);
  sort_by_byte(s->crossings[0], s->crossings[1], count, 8);

  Complex best = sum;
  double most = squared(sum);
  for (const Crossing *crossing = s->crossings[0]; crossing < s->crossings[0] + count; crossing++) {
    sum = plus(sum, times(at(s->through, crossing->element), edge_of(&hull, crossing->corner)));
    if (squared(sum) > most) {
      best = sum;
      most = squared(sum);
    }
  }
  const float direction = (float)atan2(best.im, best.re);
  for (int n = 0; n < c->kept.phases; n++) states[n] = state_at(table, direction - s->angles[n]);
}
