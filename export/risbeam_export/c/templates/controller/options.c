/* ---- The controller's options. Each call checks all its arguments before it changes anything ---- */
#pragma once

#include "memory.c"
#include "table.c"

#define READY 0x52495342u
enum { SERVED_ANTENNAS = CHOOSES_USERS ? MOST_ANTENNAS : 1 }; /* the most that a user may have */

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

static void set_powers(Powers *powers, double power_dbm, double noise_dbm, const float *user_noise_dbm) {
  for (int u = 0; u < K; u++) {
    const double noise = user_noise_dbm ? user_noise_dbm[u] : noise_dbm;
    powers->gains[u] = pow(10, (power_dbm - noise) / 20);
  }
  powers->root_watts = HEADROOM * pow(10, (power_dbm - 30) / 20);
}

static int are_groups(const uint16_t *groups) {
  for (int n = 0; n < N; n++)
    if (groups[n] + 1 > N) return 0;
  return 1;
}

/* Numbers the groups from 0, in the order of the numbers given. */
static void set_groups(Controller *c, const uint16_t *groups) {
  uint16_t *const number = c->group_states; /* which are all 0 so far */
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
  if (options->groups && !are_groups(options->groups)) return RISBEAM_BAD_GROUPS;
  const int could_bind = options->max_streams > 0 && options->max_streams < K;
  if (options->max_streams < 0 || (could_bind && !CHOOSES_USERS)) return RISBEAM_BAD_STREAMS;
  if (options->user_antennas < 0 || options->user_antennas > SERVED_ANTENNAS) return RISBEAM_BAD_ANTENNAS;
  if (options->per_antenna && !CHOOSES_USERS) return RISBEAM_BAD_ANTENNAS;
  return RISBEAM_OK;
}

/* Returns whether so many users, with these numbers of antennas, can be served. */
static int find_terminals(Terminals *t, int users, const int *counts) {
  if (users < 1 || users > K) return 0;
  t->users = users;
  t->rows = 0;
  for (int u = 0; u < users; u++) {
    if (counts[u] < 1 || counts[u] > SERVED_ANTENNAS || t->rows + counts[u] > K) return 0;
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
  if (status != RISBEAM_OK) return status;

  Controller *const c = opened(controller);
  memset(c, 0, sizeof *c); /* this also maps every page, which an update should not wait for */
  set_powers(&c->kept.powers, options->power_dbm, options->noise_dbm, options->user_noise_dbm);
  set_groups(c, options->groups);
  c->kept.hold = options->hold;
  c->kept.max_streams = options->max_streams ? options->max_streams : K;
  c->kept.per_antenna = options->per_antenna != 0;
  for (int u = 0; u < K; u++) c->kept.user_antennas[u] = options->user_antennas ? options->user_antennas : 1;
  c->kept.table.radius = 1;
  c->kept.table.gain = 1;
  if (options->levels) make_table(&c->kept.table, options->levels, options->level_count);
  c->kept.ready = READY;
  return RISBEAM_OK;
}

int risbeam_set_powers(risbeam_controller *controller, float power_dbm, float noise_dbm, const float *user_noise_dbm) {
  const int status = readiness(controller);
  if (status != RISBEAM_OK) return status;
  if (!are_powers(power_dbm, noise_dbm, user_noise_dbm)) return RISBEAM_BAD_POWER;
  set_powers(&opened(controller)->kept.powers, power_dbm, noise_dbm, user_noise_dbm);
  return RISBEAM_OK;
}

int risbeam_set_user_antennas(risbeam_controller *controller, int users, const int *counts) {
  const int status = readiness(controller);
  if (status != RISBEAM_OK) return status;
  if (!counts) return RISBEAM_NULL_ARGUMENT;
  if (users < 1 || users > K) return RISBEAM_BAD_SIZE;
  Terminals terminals;
  if (!find_terminals(&terminals, users, counts)) return RISBEAM_BAD_ANTENNAS;
  for (int u = 0; u < K; u++) opened(controller)->kept.user_antennas[u] = u < users ? counts[u] : 0;
  return RISBEAM_OK;
}

int risbeam_reset(risbeam_controller *controller) {
  const int status = readiness(controller);
  if (status != RISBEAM_OK) return status;
  opened(controller)->kept.last_rows = 0;
  return RISBEAM_OK;
}
