/* ---- A frame's channel estimate ---- */
#pragma once

#include "arithmetic.c"
#include "memory.c"

/* The paths through the surface are `cascaded`, or else a sum of the products of so many `pairs` of links. */
typedef struct {
  int rows, subbands, pairs;
  const float *direct;   /* [F][K][M], or NULL */
  const float *cascaded; /* [F][K][N][M] */
  const float *ap_ris;   /* [pairs][F][N][M] */
  const float *ris_user; /* [pairs][F][K][N] */
  const float *weights;  /* [F][users], or NULL */
} Estimate;

HELPER const float *direct_of(const Estimate *e, long f, int k) {
  return e->direct ? e->direct + (f * e->rows + k) * ROW : NULL;
}
HELPER const float *ap_ris_of(const Estimate *e, long pair, long f) {
  return e->ap_ris + (pair * e->subbands + f) * PATHS;
}
HELPER const float *ris_user_of(const Estimate *e, long pair, long f, int k) {
  return e->ris_user + ((pair * e->subbands + f) * e->rows + k) * N * 2;
}

/* A row's cascaded channel [N][M]. One that is made from the links lasts until the next is. */
static const float *paths_of(Controller *c, const Estimate *e, long f, int k) {
  if (e->cascaded) return e->cascaded + (f * e->rows + k) * PATHS;
  zero_floats(c->paths, PATHS);
  for (int pair = 0; pair < e->pairs; pair++) {
    const float *const ap_ris = ap_ris_of(e, pair, f);
    const float *const ris_user = ris_user_of(e, pair, f, k);
    for (int n = 0; n < N; n++) add_row(c->paths + n * ROW, at(ris_user, n), ap_ris + n * ROW);
  }
  return c->paths;
}

/* Each row's sum over n of |cascaded[n]|^2, on a subband of an estimate with no more than one pair. */
static void path_energies(double *energies, const Estimate *e, long f) {
  if (e->cascaded) {
    for (int k = 0; k < e->rows; k++) energies[k] = energy(e->cascaded + (f * e->rows + k) * PATHS, PATHS);
    return;
  }
  for (int k = 0; k < e->rows; k++) energies[k] = 0;
  for (int n = 0; n < N; n++) {
    const double of_ap = energy(ap_ris_of(e, 0, f) + n * ROW, ROW);
    for (int k = 0; k < e->rows; k++) energies[k] += of_ap * squared(at(ris_user_of(e, 0, f, k), n));
  }
}

/* Fills the controller's `energy`. Returns whether the channel can be served. */
static int measure(Controller *c, const Estimate *e) {
  for (int f = 0; f < e->subbands; f++) {
    double *const energies = c->energy[f];
    path_energies(energies, e, f);
    for (int k = 0; k < e->rows; k++) {
      const double of_direct = e->direct ? energy(direct_of(e, f, k), ROW) : 0;
      energies[k] = of_direct + N * energies[k];
      if (!is_under(energies[k], MAX_ENERGY)) return 0;
    }
  }
  return 1;
}

/* A row's channel [M] under theta. */
static void combine_row(Controller *c, const Estimate *e, long f, int k, const float *theta, float *row) {
  const float *so_far = direct_of(e, f, k);
  if (e->cascaded) {
    combine(row, so_far, paths_of(c, e, f, k), theta);
    return;
  }
  for (int pair = 0; pair < e->pairs; pair++) {
    multiply(c->turned, theta, ris_user_of(e, pair, f, k), N);
    combine(row, so_far, ap_ris_of(e, pair, f), c->turned);
    so_far = row;
  }
}

/* The band's channel [F][K][M] under theta. */
static void combine_band(Controller *c, const Estimate *e, const float *theta, float *combined) {
  for (long f = 0; f < e->subbands; f++)
    for (int k = 0; k < e->rows; k++) combine_row(c, e, f, k, theta, combined + (f * e->rows + k) * ROW);
}
