/* ---- Steps on the true rate of the whole cell, from the phases that the network found for a part of it ----
 *
 * A slot update gives the best W for the present theta. With that W held, the rate's gradient in H is pulled back
 * through the surface, and each phase turns to face it. A step that fails is not taken, and the next is shorter. */
#pragma once

#include "estimate.c"
#include "scoring.c"
#include "slot.c"
#include "table.c"

HELPER uint16_t state_of(const Table *table, const float *phases, int g) {
  return state_at(table, angle_of(phases[2 * g], phases[2 * g + 1]));
}

/* The offsets that the surface makes of each group's phase: the phase itself, or its state's. */
static void find_offsets(const Kept *kept, float *offsets, const float *phases, int is_rounded) {
  for (int g = 0; g < kept->phases; g++)
    put(offsets, g, is_rounded ? kept->table.offsets[state_of(&kept->table, phases, g)] : at(phases, g));
}

/* The weighted sum rate under each group's offset. H and W stay in the controller. */
static double visit(Controller *c, const Estimate *e, const float *offsets) {
  const Kept *const kept = &c->kept;
  const Band band = {e->subbands, c->combined, e->weights, c->terminals.users, c->precoder, c->rates};
  for (int n = 0; n < N; n++)
    put(c->ascent.theta, n, plus(kept->table.centre, scaled(at(offsets, kept->group_of[n]), kept->table.gain)));
  combine_band(c, e, c->ascent.theta, c->combined);
  return serve_band(c, &band);
}

/* The gradient in each group's offset at the last visit, over that visit's rate so that float32 holds it. */
static void pull_back_gradient(Controller *c, const Estimate *e, double wsr) {
  const Terminals *const t = &c->terminals;
  Ascent *const a = &c->ascent;
  memset(a->sums, 0, sizeof a->sums);
  for (long f = 0; f < e->subbands; f++) {
    const Subband s = {c->combined + f * t->rows * ROW, weights_from(e->weights, f * t->users)};
    find_gradient(a->of_channel, c, s, c->precoder + f * t->rows * ROW, 1 / wsr);
    pull_back(a->sums, e, f, a->of_channel);
  }
  zero_floats(a->gradient, 2 * N);
  for (int n = 0; n < N; n++) {
    const int g = c->kept.group_of[n];
    put(a->gradient, g, plus(at(a->gradient, g), total_of(&a->sums[n])));
  }
}

HELPER Complex unit_or(Complex z, Complex otherwise) {
  const double length = sqrt(squared(z));
  return is_finite(length) && length > 0 ? scaled(z, 1 / length) : otherwise;
}

/* Sets the phases to try next. */
static void aim(Ascent *a, int groups, double damping) {
  double mean_length = 0;
  for (int g = 0; g < groups; g++) mean_length += sqrt(squared(at(a->gradient, g))) / groups;
  for (int g = 0; g < groups; g++) {
    const Complex here = at(a->here, g);
    const Complex facing = unit_or(plus(at(a->gradient, g), scaled(here, damping * mean_length)), at(a->phases, g));
    const Complex momentum = scaled(minus(here, at(a->earlier, g)), ASCENT_MOMENTUM);
    put(a->tried, g, unit_or(plus(facing, momentum), at(a->phases, g)));
  }
}

/* Moves the ascent's phases to the best on the way from them. It ends after a first step that gains less than
 * `first_gain`. */
static void ascend(Controller *c, const Estimate *e, int steps, double first_gain, int is_rounded) {
  Ascent *const a = &c->ascent;
  find_offsets(&c->kept, a->here, a->phases, is_rounded);
  copy_floats(a->earlier, a->here, 2 * N);
  double wsr = visit(c, e, a->here);
  double damping = 0;
  int has_moved = 1;
  for (int step = 0; step < steps && wsr > 0; step++) {
    if (has_moved) pull_back_gradient(c, e, wsr);
    aim(a, c->kept.phases, damping);
    copy_floats(a->earlier, a->here, 2 * N);
    find_offsets(&c->kept, a->there, a->tried, is_rounded);
    const double tried_wsr = visit(c, e, a->there);
    has_moved = tried_wsr > wsr;
    damping = has_moved ? DAMPING_FALL * damping : DAMPING_RISE * damping + 1;
    const int is_smooth = step == 0 && first_gain > 0 && tried_wsr < (1 + first_gain) * wsr;
    if (has_moved) {
      wsr = tried_wsr;
      copy_floats(a->phases, a->tried, 2 * N);
      copy_floats(a->here, a->there, 2 * N);
    }
    if (is_smooth) break;
  }
}

/* Whether the network had a crowd's shortlist, took antennas for users, or knew nothing of a limit that binds. */
static int misjudges_users(const Controller *c) {
  const int rows = c->terminals.rows;
  return rows > LISTED || !is_single(&c->terminals) || c->kept.max_streams < least_of(rows, M);
}

/* Sets the ascent's phases, from the network's. It takes no step where the network has seen the whole cell. */
static void ascend_on_whole(Controller *c, const Estimate *e) {
  copy_floats(c->ascent.phases, c->design.theta, 2 * N);
  if (ASCENT_STEPS == 0 || (e->subbands == 1 && !misjudges_users(c))) return;
  /* A network that took antennas for users ends further from the top. */
  const int steps = is_single(&c->terminals) ? ASCENT_STEPS : 2 * ASCENT_STEPS;
  ascend(c, e, steps, misjudges_users(c) ? 0 : FIRST_GAIN, 0);
  if (c->kept.table.count) ascend(c, e, steps / 2, 0, 1);
}
