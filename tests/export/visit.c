/* One visit of the controller's race, for tests that compare it with closed forms and finite differences. */
#include "controller/ascent.c"
#include "controller/options.c"

/* Writes the rate on a comb of so many teeth, and its gradient in each group's offset. Returns a status. */
int visit(const risbeam_options *options, int users, const int *counts, int subbands, int teeth, int turn,
          int iterations, const float *direct, const float *ap_ris, const float *ris_user, const float *cascaded,
          const float *weights, const float *offsets, double *rate, float *gradient) {
  static risbeam_controller controller;
  const int status = risbeam_init(&controller, options);
  if (status != RISBEAM_OK) return status;
  Controller *const c = opened(&controller);
  if (!find_terminals(&c->terminals, users, counts)) return RISBEAM_BAD_ANTENNAS;
  c->powers = c->kept.powers;
  const Estimate e = {c->terminals.rows, subbands, cascaded ? 0 : 1, direct, cascaded, ap_ris, ris_user, weights};
  if (!measure(c, &e)) return RISBEAM_BAD_CHANNEL;
  prepare_combs(c, &e);

  Racer *racer = c->ascent.racers;
  racer->served = EVERY_USER;
  for (int g = 0; g < c->kept.phases; g++) set_element(racer->offsets, g, at(offsets, g));
  const Step step = {&racer, 1, teeth, turn, c->kept.max_streams, iterations};
  visit_comb(c, &e, &step);
  *rate = racer->rate;
  for (int g = 0; g < c->kept.phases; g++) put(gradient, g, element_of(racer->gradient, g));
  return RISBEAM_OK;
}
