/* ---- A slot, under the total power or under a limit on each antenna ---- */
#pragma once

#include "antenna_limit.c"
#include "slot.c"

/* Returns the mean weighted sum rate. */
static double serve_slot(Controller *c, const Band *band, float *room) {
#if CHOOSES_USERS
  if (c->per_antenna) return serve_limited(c, band, room);
#endif
  (void)room; /* the other models are refused per_antenna */
  return serve_band(c, band);
}

/* A slot that a caller has asked for. */
static void update_slot(Controller *c, const Band *band, float *room) {
  c->kept.best_snr = 0;
  c->kept.wsr = serve_slot(c, band, room);
}
