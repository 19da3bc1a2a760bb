/* ---- The choice among a frame's finalists, by a slot update under each ---- */
#pragma once

#include "estimate.c"
#include "precoding.c"

typedef struct {
  float *theta;
  uint16_t *states;
  float *precoder, *rates;
} Outputs;

/* How many the controller holds: the designed ones, then the uniform ones, and then perhaps the held one. */
typedef struct {
  int designed, uniform, count;
} Finalists;

/* What the surface reflects where every element has the reflection 1. The uniform settings only scale it. */
static void find_mirrored(Controller *c, const Estimate *e) {
  Estimate of_surface = *e;
  of_surface.direct = NULL;
  for (int n = 0; n < N; n++) put(c->theta, n, complex_of(1, 0));
  combine_band(c, &of_surface, c->theta, c->mirrored);
}

/* The band's channel under finalist i. */
static void combine_finalist(Controller *c, const Estimate *e, Finalists finalists, int i, float *combined) {
  const float *const theta = c->finalists[i].theta;
  if (i < finalists.designed || i >= finalists.designed + finalists.uniform) {
    combine_band(c, e, theta, combined);
    return;
  }
  const long rows = (long)e->subbands * e->rows;
  if (e->direct)
    copy_floats(combined, e->direct, rows * ROW);
  else
    zero_floats(combined, rows * ROW);
  for (long row = 0; row < rows; row++) add_row(combined + row * ROW, at(theta, 0), c->mirrored + row * ROW);
}

/* Whether finalist i, with this rate, beats the best so far. The last one has so much of a lead. */
HELPER int is_ahead(const Controller *c, Finalists finalists, int i, double wsr, double lead) {
  const double margin = i == finalists.count - 1 ? 1 + lead : 1;
  return i == 0 || margin * wsr > c->kept.wsr;
}

/* Returns the best finalist, and writes its W and rates. */
static int choose_in_turn(Controller *c, const Estimate *e, Finalists finalists, double lead, const Outputs *out) {
  const Band band = {e->subbands, c->combined, e->weights, c->terminals.users, c->precoder, c->rates};
  int best = 0;
  for (int i = 0; i < finalists.count; i++) {
    combine_finalist(c, e, finalists, i, c->combined);
    const double wsr = serve_slot(c, &band, c->spare);
    if (!is_ahead(c, finalists, i, wsr, lead)) continue;
    best = i;
    c->kept.wsr = wsr;
    copy_floats(out->precoder, c->precoder, (long)e->subbands * e->rows * ROW);
    copy_floats(out->rates, c->rates, (long)e->subbands * c->terminals.users);
  }
  return best;
}

/* Likewise on one tone, whose finalists go through one slot, as the subbands of a band would. */
static int choose_together(Controller *c, const Estimate *e, Finalists finalists, double lead, const Outputs *out) {
  const int users = c->terminals.users;
  const Band together = {finalists.count, c->combined, e->weights, 0, c->precoder, c->rates};
  for (int i = 0; i < finalists.count; i++) combine_finalist(c, e, finalists, i, c->combined + i * e->rows * ROW);
  serve_band(c, &together);
  int best = 0;
  for (int i = 0; i < finalists.count; i++) {
    const double wsr = weighted_sum(e->weights, c->rates + i * users, users);
    if (!is_ahead(c, finalists, i, wsr, lead)) continue;
    best = i;
    c->kept.wsr = wsr;
  }
  copy_floats(out->precoder, c->precoder + best * e->rows * ROW, e->rows * ROW);
  copy_floats(out->rates, c->rates + best * users, users);
  return best;
}

/* The finalist under which a slot update gives the most, whose W and rates it writes. The held setting has a lead. */
static const Setting *by_slots(Controller *c, const Estimate *e, Finalists finalists, const Outputs *out) {
  Kept *const kept = &c->kept;
  const int has_held = kept->hold > 0 && kept->last_rows == e->rows && kept->last_subbands == e->subbands;
  double lead = 0;
  if (has_held) {
    c->finalists[finalists.count] = kept->last;
    finalists.count++;
    lead = kept->hold;
  }
  if (finalists.uniform > 0) find_mirrored(c, e);
  if (finalists.count > 1 && e->subbands == 1 && !c->per_antenna)
    return &c->finalists[choose_together(c, e, finalists, lead, out)];
  return &c->finalists[choose_in_turn(c, e, finalists, lead, out)];
}
