/* The controller's gradient, for a test that compares it with finite differences. */
#include "controller/ascent.c"
#include "controller/options.c"

/* Writes the gradient in each group's offset, and the W that it holds. Returns a status. */
int gradient(const risbeam_options *options, int users, const int *counts, int subbands, const float *direct,
             const float *ap_ris, const float *ris_user, const float *cascaded, const float *weights,
             const float *offsets, float *found, float *precoder) {
  static risbeam_controller controller;
  const int status = risbeam_init(&controller, options);
  if (status != RISBEAM_OK) return status;
  Controller *const c = opened(&controller);
  if (!find_terminals(&c->terminals, users, counts)) return RISBEAM_BAD_ANTENNAS;
  c->powers = c->kept.powers;
  const Estimate estimate = {c->terminals.rows, subbands, cascaded ? 0 : 1, direct, cascaded, ap_ris, ris_user, weights};
  pull_back_gradient(c, &estimate, visit(c, &estimate, offsets));
  copy_floats(found, c->ascent.gradient, 2 * c->kept.phases);
  copy_floats(precoder, c->precoder, subbands * c->terminals.rows * ROW);
  return RISBEAM_OK;
}
