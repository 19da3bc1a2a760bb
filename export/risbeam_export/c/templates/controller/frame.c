/* ---- A frame: prepare the network's inputs, run it, quantize its phases, and realise W and the rates ---- */

typedef struct {
  float *theta;
  uint16_t *states;
  float *precoder, *rates;
} Outputs;

/* Sets the finalists: the design, and then the settings that it must not be worse than. Returns how many. */
static int quantize(Controller *c, int subbands) {
  const Kept *const kept = &c->kept;
  const float *const phases = c->design.theta;
  if (!kept->table.count) {
    for (int n = 0; n < N; n++) copy_floats(c->finalists[0].theta + 2 * n, phases + 2 * kept->group_of[n], 2);
    return 1;
  }
  if (SEARCHES_STATES) return search_states(c, subbands < RIVAL_SUBBANDS ? RIVAL_SUBBANDS / subbands : 1);
  for (int n = 0; n < kept->phases; n++)
    c->search.best[n] = state_at(&kept->table, atan2f(phases[2 * n + 1], phases[2 * n]));
  set_states(kept, &c->finalists[0], c->search.best);
  return 1;
}

/* A slot update under theta, whose channel stays in the controller's `combined`. Returns its weighted sum rate. */
static double slot_under(Controller *c, const Estimate *e, const float *theta, float *precoder, float *rates) {
  const Band band = {e->users, e->subbands, c->combined, e->weights, e->users, precoder, rates};
  combine_band(c, e, theta, c->combined);
  return serve_band(c, &band);
}

/* Each finalist's weighted sum rate after a slot update. */
static void score_finalists(Controller *c, const Estimate *e, int count, double *scores) {
  if (e->subbands > 1) {
    for (int i = 0; i < count; i++) scores[i] = slot_under(c, e, c->finalists[i].theta, c->precoder, c->rates);
    return;
  }
  /* Those of one subband go through the slot together, as the subbands of a band would. */
  const Band together = {e->users, count, c->combined, e->weights, 0, c->precoder, c->rates};
  for (int i = 0; i < count; i++) combine_band(c, e, c->finalists[i].theta, c->combined + i * e->users * ROW);
  serve_band(c, &together);
  for (int i = 0; i < count; i++) scores[i] = weighted_sum(e->weights, c->rates + i * e->users, e->users);
}

/* The best finalist. Under `hold`, the last one stays unless another gains enough. */
static int choose(Controller *c, const Estimate *e, int count, double hold) {
  double scores[FINALISTS] = {0};
  score_finalists(c, e, count, scores);
  int best = 0;
  for (int i = 1; i < count; i++)
    if (scores[i] > scores[best]) best = i;
  if (hold > 0 && scores[best] <= (1 + hold) * scores[count - 1]) return count - 1;
  return best;
}

/* Whether the network's own W may be sent. It knows no limit on the streams. */
HELPER int has_own_precoder(const Controller *c) { return !SLOT_STARTS || c->design.users <= c->kept.max_streams; }

/* That W on the design's subband d, as [M][users] in sqrt(watt), and within the limit whatever its rounding. */
static void own_precoder(const Controller *c, int d, int users, float *precoder) {
  const float *const designed = c->design.precoder[d];
  const double gain = c->kept.root_watts / sqrt(larger(energy(designed, M * LISTED * 2), 1));
  zero_floats(precoder, M * users * 2);
  for (int m = 0; m < M; m++)
    for (int i = 0; i < c->design.users; i++)
      put(precoder, m * users + c->selection.user[i], scaled(at(designed, m * LISTED + i), gain));
}

/* The network's own W and the rates that it states, for a channel that it saw whole. Returns whether they are finite.
 */
static int as_stated(Controller *c, const Estimate *e, const Outputs *out) {
  own_precoder(c, 0, e->users, out->precoder);
  for (int k = 0; k < e->users; k++) out->rates[k] = (float)(log1p(c->design.sinr[0][k]) / log(2));
  c->kept.wsr = weighted_sum(e->weights, out->rates, e->users);
  return c->kept.wsr < INFINITY;
}

/* Under fine rounding the network's own W can be better than the slot's, which it then replaces. */
static void try_own_precoder(Controller *c, const Estimate *e, const Outputs *out) {
  const int users = e->users;
  const int is_coarse = c->kept.table.count && c->kept.table.count <= FEW_STATES;
  if (is_coarse || !has_own_precoder(c)) return;
  for (int d = 0; d < c->design.subbands; d++) {
    const long f = c->selection.subband[d];
    const Subband subband = {users, c->combined + f * users * ROW, weights_from(e->weights, f * users)};
    own_precoder(c, d, users, c->precoder);
    const double of_slot = weighted_sum(subband.weights, out->rates + f * users, users);
    const double gain = score(&c->kept, subband, c->precoder, c->rates) - of_slot;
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
  int count = quantize(c, present->subbands);

  const int has_same_sizes = kept->last_users == present->users && kept->last_subbands == present->subbands;
  const double hold = has_same_sizes ? kept->hold : 0;
  if (hold > 0) {
    c->finalists[count] = kept->last;
    count++;
  }
  const int is_whole = pooled == present && present->subbands == 1 && present->users <= LISTED;
  const int is_ideal = !kept->table.count && !kept->is_grouped;
  const int stands = is_whole && is_ideal && has_true_snrs && has_run && count == 1 && has_own_precoder(c);

  const Setting *const best = &c->finalists[count > 1 ? choose(c, present, count, hold) : 0];
  if (!stands || !as_stated(c, present, out)) {
    kept->wsr = slot_under(c, present, best->theta, out->precoder, out->rates);
    try_own_precoder(c, present, out);
  }

  copy_floats(out->theta, best->theta, 2 * N);
  if (kept->table.count) memcpy(out->states, best->states, sizeof best->states);
  kept->last = *best;
  kept->last_users = present->users;
  kept->last_subbands = present->subbands;
}
