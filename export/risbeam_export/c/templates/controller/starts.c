/* ---- Where the search over a table's states starts ----
 *
 * From the network's phases rounded under several rotations, from the best states for each user alone, and from the
 * uniform settings, in this order. States here are those of the groups. */
#pragma once

#include "sweep.c"
#include "table.c"
#include "uplink.c"

static void combine_design(const Design *design, const float *theta, float (*channel)[ROW]) {
  for (int k = 0; k < LISTED; k++) combine(channel[k], design->direct[k], design->cascaded[k], theta);
}

/* The design's phases, turned and then rounded. The later rotations are also dithered. */
static void start_from_rotations(Controller *c, int rotations) {
  Search *const s = &c->search;
  find_angles(s->angles, c->design.theta);
  for (int r = 0; r < rotations; r++) {
    const float turn = (float)(2 * PI * fmod(r * GOLDEN, 1));
    const double reach = r < PLAIN_ROTATIONS ? 0 : 2 * PI * (r + 1 - PLAIN_ROTATIONS) / rotations;
    for (int n = 0; n < c->kept.phases; n++) {
      const double dither = reach > 0 ? reach * (fmod(r * (n + 1.0) * (n + 1.0) * GOLDEN, 1) - 0.5) : 0;
      s->states[r][n] = state_at(&c->kept.table, s->angles[n] + turn + (float)dither);
    }
  }
}

/* User k's best states, with its beam held on the designed channel. */
static void start_from_user(Controller *c, int k, float (*designed)[ROW], int corners, uint16_t *states) {
  const Design *const design = &c->design;
  float past[2] = {0, 0};
  zero_floats(c->search.through, 2 * N);
  project(c->search.through, design->cascaded[k], c->kept.phases, designed[k], design->weights[k]);
  project(past, design->direct[k], 1, designed[k], design->weights[k]);
  strongest(c, at(past, 0), corners, states);
}

/* Every start's zeta: the design's for a rotation, one user's own, and the weights for a uniform one.
 * A walk seldom changes who is served, so every other dithered rotation leaves one user out instead. */
static void start_powers(Controller *c, float (*designed)[ROW], int rotations, int count) {
  const Design *const design = &c->design;
  double shares[LISTED], of_design[LISTED];
  for (int k = 0; k < LISTED; k++) shares[k] = design->weights[k];
  to_powers(shares);
  powers_of(of_design, designed, design->precoder, design->weights);
  for (int start = 0; start < count; start++) {
    const int leaves_one_out = start > PLAIN_ROTATIONS && start < rotations && start % 2;
    double without_one[LISTED];
    for (int k = 0; k < LISTED; k++) without_one[k] = shares[k] * (k == start / 2 % design->users ? SLIGHTED : 1);
    to_powers(without_one);
    for (int k = 0; k < LISTED; k++) {
      double own = shares[k];
      if (leaves_one_out)
        own = without_one[k];
      else if (start < rotations)
        own = of_design[k];
      else if (start < rotations + design->users)
        own = start - rotations == k ? 1 : 0;
      c->search.zeta[start][k] = (own + REVIVAL * shares[k]) / (1 + REVIVAL);
    }
  }
}

/* Fills the starts' states and zeta. Returns how many there are. */
static int make_starts(Controller *c, int rotations) {
  const Design *const design = &c->design;
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  const int first_uniform = rotations + design->users;
  const int count = first_uniform + uniform_count(table);
  float (*const designed)[ROW] = s->walker.channel;
  combine_design(design, design->theta, designed);

  start_from_rotations(c, rotations);
  const int affordable = MAX_SWEPT / (design->users * c->kept.phases);
  const int corners = least_of(SWEPT_PER_ROTATION * rotations, affordable > LEAST_SWEPT ? affordable : LEAST_SWEPT);
  for (int k = 0; k < design->users; k++) start_from_user(c, k, designed, corners, s->states[rotations + k]);
  for (int start = first_uniform; start < count; start++)
    for (int n = 0; n < c->kept.phases; n++) s->states[start][n] = uniform_state(table, start - first_uniform);
  start_powers(c, designed, rotations, count);
  return count;
}
