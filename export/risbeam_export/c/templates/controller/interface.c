/* ---- The interface. Each call checks all its arguments before it changes anything ---- */

#define READY 0x52495342u

HELPER Controller *opened(risbeam_controller *controller) { return (Controller *)(void *)controller; }

HELPER int readiness(risbeam_controller *controller) {
  if (!controller) return RISBEAM_NULL_ARGUMENT;
  return opened(controller)->kept.ready == READY ? RISBEAM_OK : RISBEAM_NOT_READY;
}

HELPER int is_dbm(double level) { return is_finite(level) && fabs(level) <= MAX_DBM; }

static int are_powers(double power_dbm, double noise_dbm, const float *user_noise_dbm) {
  for (int k = 0; k < K; k++)
    if (!is_dbm(user_noise_dbm ? user_noise_dbm[k] : noise_dbm)) return 0;
  return is_dbm(power_dbm);
}

static void set_powers(Kept *kept, double power_dbm, double noise_dbm, const float *user_noise_dbm) {
  for (int k = 0; k < K; k++) {
    kept->amplitudes[k] = pow(10, (power_dbm - (user_noise_dbm ? user_noise_dbm[k] : noise_dbm)) / 20);
    kept->gains[k] = kept->amplitudes[k] * kept->amplitudes[k];
  }
  kept->root_watts = HEADROOM * pow(10, (power_dbm - 30) / 20);
}

/* Numbers the groups from 0, in the order of the numbers given. */
static void set_groups(Controller *c, const uint16_t *groups) {
  uint16_t *const number = c->search.best; /* zeroed, and not yet in use */
  for (int n = 0; n < N; n++) number[groups ? groups[n] : n] = 1;
  for (int g = 0; g < N; g++) {
    if (!number[g]) continue;
    number[g] = (uint16_t)c->kept.phases;
    c->kept.phases++;
  }
  for (int n = 0; n < N; n++) c->kept.group_of[n] = number[groups ? groups[n] : n];
  c->kept.is_grouped = groups != NULL;
}

static int check_options(const risbeam_options *options) {
  if (!are_powers(options->power_dbm, options->noise_dbm, options->user_noise_dbm)) return RISBEAM_BAD_POWER;
  if (options->levels && !are_levels(options->levels, options->level_count)) return RISBEAM_BAD_LEVELS;
  if (!options->levels && options->level_count) return RISBEAM_BAD_LEVELS;
  if (!is_finite(options->hold) || options->hold < 0) return RISBEAM_BAD_HOLD;
  for (int n = 0; options->groups && n < N; n++)
    if (options->groups[n] + 1 > N) return RISBEAM_BAD_GROUPS;
  const int could_bind = options->max_streams > 0 && options->max_streams < K;
  if (options->max_streams < 0 || (could_bind && !SLOT_STARTS)) return RISBEAM_BAD_STREAMS;
  const int most_antennas = SLOT_STARTS ? MOST_ANTENNAS : 1;
  if (options->user_antennas < 0 || options->user_antennas > most_antennas) return RISBEAM_BAD_ANTENNAS;
  if (options->per_antenna && !SLOT_STARTS) return RISBEAM_BAD_ANTENNAS;
  return RISBEAM_OK;
}

/* Returns whether so many users, with these numbers of antennas, can be served. */
static int find_terminals(Terminals *t, int users, const int *counts) {
  if (users < 1 || users > K) return 0;
  t->users = users;
  t->rows = 0;
  for (int u = 0; u < users; u++) {
    if (counts[u] < 1 || counts[u] > (SLOT_STARTS ? MOST_ANTENNAS : 1) || t->rows + counts[u] > K) return 0;
    t->first[u] = t->rows;
    t->rows += counts[u];
    for (int k = t->first[u]; k < t->rows; k++) t->owner[k] = u;
  }
  t->first[users] = t->rows;
  return 1;
}

int risbeam_init(risbeam_controller *controller, const risbeam_options *options) {
  if (!controller || !options) return RISBEAM_NULL_ARGUMENT;
  const int status = check_options(options);
  if (status) return status;

  Controller *const c = opened(controller);
  memset(c, 0, sizeof *c); /* this also maps every page, which an update should not wait for */
  set_powers(&c->kept, options->power_dbm, options->noise_dbm, options->user_noise_dbm);
  set_groups(c, options->groups);
  c->kept.hold = options->hold;
  c->kept.max_streams = options->max_streams ? options->max_streams : K;
  c->kept.per_antenna = options->per_antenna != 0;
  for (int u = 0; u < K; u++) c->kept.user_antennas[u] = options->user_antennas ? options->user_antennas : 1;
  c->kept.table.gain = 1;
  if (options->levels) make_table(&c->kept.table, options->levels, options->level_count);
  c->kept.ready = READY;
  return RISBEAM_OK;
}

int risbeam_set_powers(risbeam_controller *controller, float power_dbm, float noise_dbm, const float *user_noise_dbm) {
  if (readiness(controller)) return readiness(controller);
  if (!are_powers(power_dbm, noise_dbm, user_noise_dbm)) return RISBEAM_BAD_POWER;
  set_powers(&opened(controller)->kept, power_dbm, noise_dbm, user_noise_dbm);
  return RISBEAM_OK;
}

int risbeam_set_user_antennas(risbeam_controller *controller, int users, const int *counts) {
  if (readiness(controller)) return readiness(controller);
  if (!counts) return RISBEAM_NULL_ARGUMENT;
  if (users < 1 || users > K) return RISBEAM_BAD_SIZE;
  Terminals terminals;
  if (!find_terminals(&terminals, users, counts)) return RISBEAM_BAD_ANTENNAS;
  for (int u = 0; u < K; u++) opened(controller)->kept.user_antennas[u] = u < users ? counts[u] : 0;
  return RISBEAM_OK;
}

int risbeam_reset(risbeam_controller *controller) {
  if (readiness(controller)) return readiness(controller);
  opened(controller)->kept.last_rows = 0;
  return RISBEAM_OK;
}

/* Whether all are finite and not negative. */
static int are_weights(const float *weights, long count) {
  if (!is_finite(energy(weights, count))) return 0;
  const long in_vectors = count / LANES * LANES;
  Mask is_valid = ~in_every_lane(0);
  for (long i = 0; i < in_vectors; i += LANES) is_valid &= LOAD(weights + i) >= 0.0f;
  for (long i = in_vectors; i < count; i++)
    if (weights[i] < 0) return 0;
  return !any(~is_valid);
}

/* What both updates check. It sets the call's terminals, from `counts` or else from the controller's own. */
static int check(risbeam_controller *controller, int users, const int *counts, int subbands, const float *weights) {
  if (readiness(controller)) return readiness(controller);
  Controller *const c = opened(controller);
  if (!find_terminals(&c->terminals, users, counts ? counts : c->kept.user_antennas)) return RISBEAM_BAD_SIZE;
  if (subbands < 1 || subbands > RISBEAM_SUBBANDS) return RISBEAM_BAD_SIZE;
  if (weights && !are_weights(weights, (long)users * subbands)) return RISBEAM_BAD_WEIGHTS;
  return RISBEAM_OK;
}

static int update_slot(risbeam_controller *controller, int users, const int *counts, const Band *band,
                       int per_antenna) {
  if (!band->combined || !band->precoder || !band->rates) return RISBEAM_NULL_ARGUMENT;
  const int status = check(controller, users, counts, band->subbands, band->weights);
  if (status) return status;
  Controller *const c = opened(controller);
  const long floats = (long)band->subbands * c->terminals.rows * ROW;
  if (!is_under(energy(band->combined, floats), MAX_ENERGY)) return RISBEAM_BAD_CHANNEL;

  c->kept.best_snr = 0;
  c->kept.wsr = serve_slot(c, band, per_antenna);
  return RISBEAM_OK;
}

int risbeam_update_slot(risbeam_controller *controller, int users, int subbands, const float *combined,
                        const float *weights, float *precoder, float *rates) {
  if (readiness(controller)) return readiness(controller);
  const Band band = {subbands, combined, weights, users, precoder, rates};
  return update_slot(controller, users, NULL, &band, opened(controller)->kept.per_antenna);
}

/* With no `pooled` estimate, theta is designed on the present one. The rows of that are set here. */
static int update_frame(risbeam_controller *controller, int users, const int *counts, Estimate present,
                        const Estimate *pooled, const Outputs *out) {
  const int has_paths = present.cascaded || (present.ap_ris && present.ris_user);
  if (!has_paths || !out->theta || !out->precoder || !out->rates) return RISBEAM_NULL_ARGUMENT;
  const int status = check(controller, users, counts, present.subbands, present.weights);
  if (status) return status;
  if (present.weights && energy(present.weights, (long)users * present.subbands) == 0) return RISBEAM_BAD_WEIGHTS;
  Controller *const c = opened(controller);
  if (c->kept.table.count && !out->states) return RISBEAM_NULL_ARGUMENT;
  if (RISBEAM_ESTIMATES > 1 || (present.subbands > 1 && !SERVES_A_BAND)) return RISBEAM_UNSUPPORTED;
  present.rows = c->terminals.rows;
  if (!measure(c, &present)) return RISBEAM_BAD_CHANNEL;

  c->kept.best_snr = 0;
  serve_frame(c, &present, pooled ? pooled : &present, out);
  return RISBEAM_OK;
}

int risbeam_update_frame(risbeam_controller *controller, int users, int subbands, const float *direct,
                         const float *cascaded, const float *weights, float *theta, uint16_t *states, float *precoder,
                         float *rates) {
  const Estimate estimate = {0, subbands, 0, direct, cascaded, NULL, NULL, weights};
  const Outputs out = {theta, states, precoder, rates};
  return update_frame(controller, users, NULL, estimate, NULL, &out);
}

const char *risbeam_status_text(int status) {
  static const char texts[][96] = {
      "success",
      "a pointer that is needed is NULL",
      "the controller has not been initialised",
      "users or subbands is below 1, or above what was compiled or given antennas",
      "the channel holds NaN, infinity or a gain above the limit",
      "weights must be finite and not negative, and a frame's not all zero",
      "powers must be finite and within 500 dBm of 0",
      "levels must be finite, within the limit of their count, and not all equal",
      "a group's number is not below the number of elements",
      "hold must be finite and not negative",
      "this model does not design such a frame: a band needs a DualNet",
      "max_streams is negative, or below the users of a model that serves them all",
      "a user has 1 to 8 antennas within the rows. Both antenna options need a DualNet",
  };
  const int count = (int)(sizeof texts / sizeof *texts);
  return status >= 0 && status < count ? texts[status] : "unknown status";
}

/* ---- For the Python back end alone ---- */

/* What to copy of a controller. */
EXPORTED const size_t risbeam_kept_bytes = sizeof(Kept);

/* A frame from ap_ris [F][N][M] and ris_user [F][K][N]. */
EXPORTED int risbeam_update_frame_from_links(risbeam_controller *controller, int users, int subbands,
                                             const float *direct, const float *ap_ris, const float *ris_user,
                                             const float *weights, float *theta, uint16_t *states, float *precoder,
                                             float *rates) {
  const Estimate estimate = {0, subbands, 1, direct, NULL, ap_ris, ris_user, weights};
  const Outputs out = {theta, states, precoder, rates};
  return update_frame(controller, users, NULL, estimate, NULL, &out);
}

/* A frame for users with these numbers of antennas, whose theta is designed on `pooled`. The caller checks that. */
EXPORTED int risbeam_update_frame_for(risbeam_controller *controller, int users, const int *counts,
                                      const Estimate *present, const Estimate *pooled, float *theta, uint16_t *states,
                                      float *precoder, float *rates) {
  const Outputs out = {theta, states, precoder, rates};
  return update_frame(controller, users, counts, *present, pooled, &out);
}

/* A slot with its own numbers of antennas, and its own choice of limit. */
EXPORTED int risbeam_update_slot_for(risbeam_controller *controller, int users, int subbands, const float *combined,
                                     const float *weights, float *precoder, float *rates, const int *counts,
                                     int per_antenna) {
  const Band band = {subbands, combined, weights, users, precoder, rates};
  return update_slot(controller, users, counts, &band, per_antenna);
}
