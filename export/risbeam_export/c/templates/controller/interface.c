/* ---- The two updates. Each checks all its arguments before it changes anything ---- */
#pragma once

#include "frame.c"
#include "options.c"
#include "precoding.c"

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

/* What both updates check. The call gets the controller's own antennas and powers. */
static int begin_call(risbeam_controller *controller, int users, int subbands, const float *weights) {
  const int status = readiness(controller);
  if (status != RISBEAM_OK) return status;
  Controller *const c = opened(controller);
  if (!find_terminals(&c->terminals, users, c->kept.user_antennas)) return RISBEAM_BAD_SIZE;
  if (subbands < 1 || subbands > RISBEAM_SUBBANDS) return RISBEAM_BAD_SIZE;
  if (weights && !are_weights(weights, (long)users * subbands)) return RISBEAM_BAD_WEIGHTS;
  c->powers = c->kept.powers;
  c->per_antenna = c->kept.per_antenna;
  return RISBEAM_OK;
}

int risbeam_update_slot(risbeam_controller *controller, int users, int subbands, const float *combined,
                        const float *weights, float *precoder, float *rates) {
  if (!combined || !precoder || !rates) return RISBEAM_NULL_ARGUMENT;
  const int status = begin_call(controller, users, subbands, weights);
  if (status != RISBEAM_OK) return status;
  Controller *const c = opened(controller);
  if (!is_under(energy(combined, (long)subbands * c->terminals.rows * ROW), MAX_ENERGY)) return RISBEAM_BAD_CHANNEL;

  const Band band = {subbands, combined, weights, users, precoder, rates};
  update_slot(c, &band, c->spare);
  return RISBEAM_OK;
}

/* Their product may be moderate though one of them is not. */
static int has_moderate_links(const Estimate *e) {
  if (e->cascaded) return 1;
  return is_under(energy(e->ap_ris, (long)e->subbands * PATHS), MAX_ENERGY) &&
         is_under(energy(e->ris_user, (long)e->subbands * e->rows * 2 * N), MAX_ENERGY);
}

/* The estimate's rows are set here. */
static int checked_frame(risbeam_controller *controller, int users, Estimate *e, const Outputs *out) {
  const int has_paths = e->cascaded || (e->ap_ris && e->ris_user);
  if (!has_paths || !out->theta || !out->precoder || !out->rates) return RISBEAM_NULL_ARGUMENT;
  const int status = begin_call(controller, users, e->subbands, e->weights);
  if (status != RISBEAM_OK) return status;
  if (e->weights && energy(e->weights, (long)users * e->subbands) == 0) return RISBEAM_BAD_WEIGHTS;
  Controller *const c = opened(controller);
  if (c->kept.table.count && !out->states) return RISBEAM_NULL_ARGUMENT;
  if (RISBEAM_ESTIMATES > 1 || (e->subbands > 1 && !RACES)) return RISBEAM_UNSUPPORTED;
  e->rows = c->terminals.rows;
  if (!has_moderate_links(e) || !measure(c, e)) return RISBEAM_BAD_CHANNEL;

  update_frame(c, e, e, out);
  return RISBEAM_OK;
}

int risbeam_update_frame(risbeam_controller *controller, int users, int subbands, const float *direct,
                         const float *cascaded, const float *weights, float *theta, uint16_t *states, float *precoder,
                         float *rates) {
  Estimate estimate = {0, subbands, 0, direct, cascaded, NULL, NULL, weights};
  const Outputs out = {theta, states, precoder, rates};
  return checked_frame(controller, users, &estimate, &out);
}

int risbeam_update_frame_from_links(risbeam_controller *controller, int users, int subbands, const float *direct,
                                    const float *ap_ris, const float *ris_user, const float *weights, float *theta,
                                    uint16_t *states, float *precoder, float *rates) {
  Estimate estimate = {0, subbands, 1, direct, NULL, ap_ris, ris_user, weights};
  const Outputs out = {theta, states, precoder, rates};
  return checked_frame(controller, users, &estimate, &out);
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
