/* ---- A frame: run the network, ascend, quantize the phases, and choose theta with its W ---- */
#pragma once

#include "antenna_limit.c"
#include "ascent.c"
#include "design.c"
#include "scoring.c"
#include "search.c"
#include "selection.c"

typedef struct {
  float *theta;
  uint16_t *states;
  float *precoder, *rates;
} Outputs;

/* From each group's state. */
static void set_states(const Kept *kept, Setting *setting, const uint16_t *of_groups) {
  for (int n = 0; n < N; n++) {
    setting->states[n] = of_groups[kept->group_of[n]];
    copy_floats(setting->theta + 2 * n, kept->table.levels[setting->states[n]], 2);
  }
}

/* Sets the finalists: the search's states, the phases rounded once, and the uniform settings. Returns how many. */
static int quantize(Controller *c) {
  const Kept *const kept = &c->kept;
  const float *const phases = c->ascent.phases;
  uint16_t *const states = c->search.best;
  Setting *next = c->finalists;
  if (kept->table.count == 0) {
    for (int n = 0; n < N; n++) copy_floats(next->theta + 2 * n, phases + 2 * kept->group_of[n], 2);
    return 1;
  }
  if (SEARCHES_STATES) {
    search_states(c);
    set_states(kept, next++, states);
  }
  for (int g = 0; g < kept->phases; g++) states[g] = state_of(&kept->table, phases, g);
  set_states(kept, next++, states);
  for (int i = 0; SEARCHES_STATES && i < uniform_count(&kept->table); i++) {
    for (int g = 0; g < kept->phases; g++) states[g] = uniform_state(&kept->table, i);
    set_states(kept, next++, states);
  }
  return (int)(next - c->finalists);
}

/* A slot update under theta. Returns its weighted sum rate. */
static double slot_under(Controller *c, const Estimate *e, const float *theta, float *precoder, float *rates) {
  const Band band = {e->subbands, c->combined, e->weights, c->terminals.users, precoder, rates};
  combine_band(c, e, theta, c->combined);
  return serve_slot(c, &band, c->spare);
}

/* Each finalist's weighted sum rate after a slot update. */
static void score_finalists(Controller *c, const Estimate *e, int count, double *scores) {
  if (e->subbands > 1 || c->per_antenna) {
    for (int i = 0; i < count; i++) scores[i] = slot_under(c, e, c->finalists[i].theta, c->precoder, c->rates);
    return;
  }
  /* Those of one subband go through the slot together, as the subbands of a band would. */
  const int users = c->terminals.users;
  const Band together = {count, c->combined, e->weights, 0, c->precoder, c->rates};
  for (int i = 0; i < count; i++) combine_band(c, e, c->finalists[i].theta, c->combined + i * e->rows * ROW);
  serve_band(c, &together);
  for (int i = 0; i < count; i++) scores[i] = weighted_sum(e->weights, c->rates + i * users, users);
}

/* The best finalist. Under `hold`, the last has that much of a lead. */
static int choose(Controller *c, const Estimate *e, int count, double hold) {
  if (count == 1) return 0;
  double scores[FINALISTS] = {0};
  score_finalists(c, e, count, scores);
  scores[count - 1] *= 1 + hold;
  int best = 0;
  for (int i = 1; i < count; i++)
    if (scores[i] > scores[best]) best = i;
  return best;
}

/* The finalist under which a slot update gives the most, whose W and rates it writes. The held setting has a lead. */
static const Setting *by_slots(Controller *c, const Estimate *e, int count, const Outputs *out) {
  Kept *const kept = &c->kept;
  const int has_same_sizes = kept->last_rows == e->rows && kept->last_subbands == e->subbands;
  const double lead = has_same_sizes ? kept->hold : 0;
  if (lead > 0) {
    c->finalists[count] = kept->last;
    count++;
  }
  const Setting *const best = &c->finalists[choose(c, e, count, lead)];
  kept->wsr = slot_under(c, e, best->theta, out->precoder, out->rates);
  return best;
}

/* The one finalist. It writes the W that the network gave with it, and the rates. */
static const Setting *with_own_precoder(Controller *c, const Estimate *e, const Outputs *out) {
  const Design *const design = &c->design;
  const double power = larger(energy(design->precoder[0], M * LISTED * 2), 1); /* rounding must not pass the limit */
  const double gain = c->powers.root_watts / sqrt(power);
  for (int m = 0; m < M; m++)
    for (int k = 0; k < e->rows; k++)
      put(out->precoder, m * e->rows + k, scaled(at(design->precoder[0], m * LISTED + k), gain));

  for (int k = 0; k < e->rows; k++) out->rates[k] = (float)(log1p(design->sinr[0][k]) / log(2));
  c->kept.wsr = weighted_sum(e->weights, out->rates, e->rows);
  return &c->finalists[0];
}

/* Theta is designed on `pooled`. The choice, W and the rates are those of `present`, which has been measured. */
static void update_frame(Controller *c, const Estimate *present, const Estimate *pooled, const Outputs *out) {
  Kept *const kept = &c->kept;
  kept->best_snr = 0;
  select_for_design(c, present);
  prepare(c, pooled);
  run_network(c);
  ascend_on_whole(c, pooled);
  const int count = quantize(c);

  /* The network's own W suits only its own phases, on the very estimate that it saw. */
  const int sends_own = SENDS_OWN_PRECODER && kept->table.count == 0 && pooled == present && kept->hold == 0;
  const Setting *const best =
      sends_own && c->design.is_trusted ? with_own_precoder(c, present, out) : by_slots(c, present, count, out);

  copy_floats(out->theta, best->theta, 2 * N);
  if (kept->table.count) memcpy(out->states, best->states, sizeof best->states);
  kept->last = *best;
  kept->last_rows = present->rows;
  kept->last_subbands = present->subbands;
}
