/* ---- For the Python back end alone, which has checked the arguments. compiled/structs.py mirrors these structs ----
 */
#pragma once

#include "frame.c"
#include "options.c"
#include "precoding.c"

/* The version of what follows, and of Estimate, Outputs, the options and Kept's first fields. */
EXPORTED const size_t risbeam_interface = INTERFACE;

/* What to copy of a controller. */
EXPORTED const size_t risbeam_kept_bytes = sizeof(Kept);

/* A call's own users and powers. They take the place of the controller's for that call alone. */
typedef struct {
  int users, per_antenna;
  const int *user_antennas; /* [users] */
  const double *gains;      /* [users], the root of the power over the noise */
  double root_watts;        /* with the headroom */
} CallTerms;

/* A band of any length. Under `per_antenna`, `spare` has room for two more Ws and three more sets of rates. */
typedef struct {
  int subbands;
  const float *combined, *weights;
  float *precoder, *rates, *spare;
} SlotArrays;

static int take_terms(Controller *c, const CallTerms *terms) {
  if (!find_terminals(&c->terminals, terms->users, terms->user_antennas)) return RISBEAM_BAD_SIZE;
  for (int u = 0; u < terms->users; u++) c->powers.gains[u] = terms->gains[u];
  c->powers.root_watts = terms->root_watts;
  c->per_antenna = terms->per_antenna;
  return RISBEAM_OK;
}

EXPORTED int risbeam_serve_slot(risbeam_controller *controller, const CallTerms *terms, const SlotArrays *arrays) {
  Controller *const c = opened(controller);
  const int status = take_terms(c, terms);
  if (status != RISBEAM_OK) return status;
  const Band band = {arrays->subbands, arrays->combined, arrays->weights,
                     terms->users,     arrays->precoder, arrays->rates};
  update_slot(c, &band, arrays->spare);
  return RISBEAM_OK;
}

/* Theta is designed on `pooled`, which may be `present` itself. */
EXPORTED int risbeam_serve_frame(risbeam_controller *controller, const CallTerms *terms, const Estimate *present,
                                 const Estimate *pooled, const Outputs *out) {
  Controller *const c = opened(controller);
  const int status = take_terms(c, terms);
  if (status != RISBEAM_OK) return status;
  if (!measure(c, present)) return RISBEAM_BAD_CHANNEL;
  update_frame(c, present, pooled, out);
  return RISBEAM_OK;
}
