/* ---- A frame: prepare the network's inputs, run it, ascend, quantize the phases, and realise W and the rates ---- */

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

/* Sets the finalists: the designs, and then the settings that they must not be worse than. Returns how many. */
static int quantize(Controller *c, int has_ascended) {
  const Kept *const kept = &c->kept;
  const float *const phases = c->ascent.phases;
  uint16_t *const states = c->search.best;
  if (!kept->table.count) {
    for (int n = 0; n < N; n++) copy_floats(c->finalists[0].theta + 2 * n, phases + 2 * kept->group_of[n], 2);
    return 1;
  }
  int count = 0;
  if (SEARCHES_STATES) {
    search_states(c);
    set_states(kept, &c->finalists[count], states);
    count++;
  }
  if (!SEARCHES_STATES || has_ascended) {
    for (int g = 0; g < kept->phases; g++) states[g] = state_of(&kept->table, phases, g);
    set_states(kept, &c->finalists[count], states);
    count++;
  }
  for (int i = 0; SEARCHES_STATES && i < uniform_count(&kept->table); i++) {
    for (int g = 0; g < kept->phases; g++) states[g] = uniform_state(&kept->table, i);
    set_states(kept, &c->finalists[count], states);
    count++;
  }
  return count;
}

/* A slot update under theta, whose channel stays in the controller's `combined`. Returns its weighted sum rate. */
static double slot_under(Controller *c, const Estimate *e, const float *theta, float *precoder, float *rates) {
  const Band band = {e->subbands, c->combined, e->weights, c->terminals.users, precoder, rates};
  combine_band(c, e, theta, c->combined);
  return serve_slot(c, &band, c->kept.per_antenna);
}

/* Each finalist's weighted sum rate after a slot update. */
static void score_finalists(Controller *c, const Estimate *e, int count, double *scores) {
  if (e->subbands > 1 || c->kept.per_antenna) {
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

/* Whether the network's own W may be sent. It knows single antennas and the total power alone. */
static int has_own_precoder(const Controller *c) {
  if (!is_single(&c->terminals) || c->kept.per_antenna) return 0;
  return !SLOT_STARTS || c->design.users <= c->kept.max_streams;
}

/* That W on the design's subband d, as [M][rows] in sqrt(watt), and within the limit whatever its rounding. */
static void own_precoder(const Controller *c, int d, float *precoder) {
  const int rows = c->terminals.rows;
  const float *const designed = c->design.precoder[d];
  const double gain = c->kept.root_watts / sqrt(larger(energy(designed, M * LISTED * 2), 1));
  zero_floats(precoder, rows * ROW);
  for (int m = 0; m < M; m++)
    for (int i = 0; i < c->design.users; i++)
      put(precoder, m * rows + c->selection.user[i], scaled(at(designed, m * LISTED + i), gain));
}

/* The network's own W, and the rates that it states. Returns whether they are finite. */
static int as_stated(Controller *c, const Estimate *e, const Outputs *out) {
  own_precoder(c, 0, out->precoder);
  for (int k = 0; k < e->rows; k++) out->rates[k] = (float)(log1p(c->design.sinr[0][k]) / log(2));
  c->kept.wsr = weighted_sum(e->weights, out->rates, e->rows);
  return is_finite(c->kept.wsr);
}

/* Under fine rounding the network's own W can be better than the slot's, which it then replaces. */
static void try_own_precoder(Controller *c, const Estimate *e, const Outputs *out) {
  const int users = e->rows;
  const int is_coarse = c->kept.table.count && c->kept.table.count <= FEW_STATES;
  if (is_coarse || !has_own_precoder(c)) return;
  for (int d = 0; d < c->design.subbands; d++) {
    const long f = c->selection.subband[d];
    const Subband subband = {c->combined + f * users * ROW, weights_from(e->weights, f * users)};
    own_precoder(c, d, c->precoder);
    const double of_slot = weighted_sum(subband.weights, out->rates + f * users, users);
    const double gain = score(c, subband, c->precoder, c->rates) - of_slot;
    if (gain > 0) {
      copy_floats(out->precoder + f * users * ROW, c->precoder, users * ROW);
      copy_floats(out->rates + f * users, c->rates, users);
      c->kept.wsr += gain / e->subbands;
    }
  }
}

/* Theta is designed on `pooled`. The choice, W and the rates are those of `present`, which has been measured. */
static void serve_frame(Controller *c, const Estimate *present, const Estimate *pooled, const Outputs *out) {
  Kept *const kept = &c->kept;
  select_for_design(c, present);
  const int has_true_snrs = prepare(c, pooled);
  const int has_run = run_network(c);
  const int has_ascended = ascend_on_whole(c, pooled);
  int count = quantize(c, has_ascended);

  const int has_same_sizes = kept->last_rows == present->rows && kept->last_subbands == present->subbands;
  const double hold = has_same_sizes ? kept->hold : 0;
  if (hold > 0) {
    c->finalists[count] = kept->last;
    count++;
  }
  const Setting *const best = &c->finalists[choose(c, present, count, hold)];

  /* A network's result can stand where it saw the very channel. A greedy slot is cheap, and so always gets its try. */
  const int is_whole = pooled == present && present->subbands == 1 && present->rows <= LISTED;
  const int is_ideal = !kept->table.count && !kept->is_grouped;
  const int stands = !SLOT_STARTS && is_whole && is_ideal && has_true_snrs && has_run && count == 1;
  if (!stands || !as_stated(c, present, out)) {
    kept->wsr = slot_under(c, present, best->theta, out->precoder, out->rates);
    try_own_precoder(c, present, out);
  }

  copy_floats(out->theta, best->theta, 2 * N);
  if (kept->table.count) memcpy(out->states, best->states, sizeof best->states);
  kept->last = *best;
  kept->last_rows = present->rows;
  kept->last_subbands = present->subbands;
}
