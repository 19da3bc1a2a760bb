/* ---- A frame: run the network, ascend, quantize the phases, and choose theta with its W ---- */
#pragma once

#include "ascent.c"
#include "choice.c"
#include "design.c"
#include "search.c"

/* From each group's state. */
static void set_states(const Kept *kept, Setting *setting, const uint16_t *of_groups) {
  for (int n = 0; n < N; n++) {
    setting->states[n] = of_groups[kept->group_of[n]];
    copy_floats(setting->theta + 2 * n, kept->table.levels[setting->states[n]], 2);
  }
}

/* The setting that is nearest to each group's offset within the hull. */
static void set_nearest(Controller *c, Setting *setting, const Phasor *offsets) {
  const Kept *const kept = &c->kept;
  if (kept->table.count) {
    for (int g = 0; g < kept->phases; g++) c->group_states[g] = nearest_state(&kept->table, element_of(offsets, g));
    set_states(kept, setting, c->group_states);
  } else {
    for (int n = 0; n < N; n++)
      put(setting->theta, n, unit_or(element_of(offsets, kept->group_of[n]), complex_of(1, 0)));
  }
}

/* Sets the network's phases: as they are, rounded once, or after the search over states. */
static void quantize(Controller *c, Setting *setting) {
  const Kept *const kept = &c->kept;
  const float *const phases = c->design.theta;
  if (kept->table.count == 0) {
    for (int n = 0; n < N; n++) copy_floats(setting->theta + 2 * n, phases + 2 * kept->group_of[n], 2);
    return;
  }
  if (SEARCHES_STATES) {
    search_states(c);
    set_states(kept, setting, c->search.best);
    return;
  }
  for (int g = 0; g < kept->phases; g++)
    c->group_states[g] = state_at(&kept->table, angle_of(phases[2 * g], phases[2 * g + 1]));
  set_states(kept, setting, c->group_states);
}

/* Sets those that have one state on the whole surface. Returns how many there are. */
static int set_uniform(Controller *c, Setting *settings) {
  const Table *const table = &c->kept.table;
  const int count = SEARCHES_STATES && table->count ? uniform_count(table) : 0;
  for (int i = 0; i < count; i++) {
    for (int g = 0; g < c->kept.phases; g++) c->group_states[g] = uniform_state(table, i);
    set_states(&c->kept, &settings[i], c->group_states);
  }
  return count;
}

/* Whether the network sees only a part of the cell, takes antennas for users, or misses a limit that binds. */
static int needs_ascent(const Controller *c, const Estimate *e) {
  const int is_seen_whole = e->subbands == 1 && e->rows <= LISTED;
  return RACES && (!is_seen_whole || !is_single(&c->terminals) || c->kept.max_streams < least_of(e->rows, M));
}

HELPER int runs_network(Controller *c, const Estimate *e) { return e->subbands <= WIDE_BAND || is_small_cell(c); }

HELPER int has_history(const Estimate *present, const Estimate *pooled) { return pooled != present; }

/* Sets the finalists that are designed: the race's winner, the network's setting, or both. Returns how many. */
static int design_finalists(Controller *c, const Estimate *present, const Estimate *pooled) {
  if (!needs_ascent(c, present)) {
    prepare_design(c, pooled, 0);
    run_network(c);
    quantize(c, c->finalists);
    return 1;
  }
  prepare_combs(c, present);
  const Race race = race_on(c, present);
  if (!runs_network(c, present)) {
    set_nearest(c, c->finalists, ascend(c, pooled, race, NULL));
    return 1;
  }
  prepare_design(c, pooled, typical_subband(&c->combs));
  run_network(c);
  set_nearest(c, c->finalists, ascend(c, pooled, race, c->design.theta));
  if (has_history(present, pooled)) return 1; /* one noisy estimate would choose between two good settings by chance */
  quantize(c, c->finalists + 1);
  return 2;
}

/* The one finalist. It writes the W that the network gave with it, and the rates. */
static const Setting *with_own_precoder(Controller *c, const Estimate *e, const Outputs *out) {
  const Design *const design = &c->design;
  const double power = larger(energy(design->precoder, M * LISTED * 2), 1); /* rounding must not pass the limit */
  const double gain = c->powers.root_watts / sqrt(power);
  for (int m = 0; m < M; m++)
    for (int k = 0; k < e->rows; k++)
      put(out->precoder, m * e->rows + k, scaled(at(design->precoder, m * LISTED + k), gain));

  for (int k = 0; k < e->rows; k++) out->rates[k] = (float)(log1p(design->sinr[k]) / log(2));
  c->kept.wsr = weighted_sum(e->weights, out->rates, e->rows);
  return &c->finalists[0];
}

/* Theta is designed on `pooled`. The choice, W and the rates are those of `present`, which has been measured. */
static void update_frame(Controller *c, const Estimate *present, const Estimate *pooled, const Outputs *out) {
  Kept *const kept = &c->kept;
  kept->best_snr = 0;
  Finalists finalists = {0, 0, 0};
  finalists.designed = design_finalists(c, present, pooled);
  finalists.uniform = set_uniform(c, c->finalists + finalists.designed);
  finalists.count = finalists.designed + finalists.uniform;

  /* The network's own W suits only its own phases, on the very estimate that it saw. */
  const int sends_own_phases = kept->table.count == 0 && !has_history(present, pooled) && kept->hold == 0;
  const int sends_own = SENDS_OWN_PRECODER && sends_own_phases && c->design.is_trusted;
  const Setting *const best = sends_own ? with_own_precoder(c, present, out) : by_slots(c, present, finalists, out);

  copy_floats(out->theta, best->theta, 2 * N);
  if (kept->table.count) memcpy(out->states, best->states, sizeof best->states);
  kept->last = *best;
  kept->last_rows = present->rows;
  kept->last_subbands = present->subbands;
}
