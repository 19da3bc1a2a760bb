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
  for (int k = 0; k < e->rows; k++)
    energies[k] = e->cascaded ? energy(e->cascaded + (f * e->rows + k) * PATHS, PATHS) : 0;
  for (int n = 0; !e->cascaded && n < N; n++) {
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
  if (e->cascaded) combine(row, so_far, paths_of(c, e, f, k), theta);
  for (int pair = 0; !e->cascaded && pair < e->pairs; pair++) {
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

/* ---- The way back: from a gradient in H to one in theta ---- */

/* Adds conj(path) . row to an element's sums. Summing over the antennas waits until the end, as that is slow. */
HELPER void add_to_sums(Sums *sums, const float *path, const float *row) {
  int i = 0;
  for (; i + LANES <= ROW; i += LANES) {
    STORE(sums->straight + i, LOAD(sums->straight + i) + LOAD(path + i) * LOAD(row + i));
    STORE(sums->crossed + i, LOAD(sums->crossed + i) + LOAD(path + i) * swapped(LOAD(row + i)));
  }
  for (; i < ROW; i++) {
    sums->straight[i] += path[i] * row[i];
    sums->crossed[i] += path[i] * row[i ^ 1];
  }
}

HELPER Complex total_of(const Sums *sums) {
  Complex total = {0, 0};
  for (int i = 0; i < ROW; i += 2) {
    total.re += sums->straight[i] + sums->straight[i + 1];
    total.im += sums->crossed[i] - sums->crossed[i + 1];
  }
  return total;
}

/* mixed = the sum over k of conj(factors[k]) rows[k]. The complex factors lie N apart. */
HELPER void mix_conjugated(float *mixed, const float *factors, const float *rows, int count) {
  int i = 0;
  for (; i + LANES <= ROW; i += LANES) {
    Vector by_real = ALL(0.0f);
    Vector by_imaginary = ALL(0.0f);
    for (int k = 0; k < count; k++) {
      by_real += factors[2 * N * k] * LOAD(rows + k * ROW + i);
      by_imaginary += factors[2 * N * k + 1] * LOAD(rows + k * ROW + i);
    }
    STORE(mixed + i, by_real + PICK((lane_numbers() & 1) == 0, ALL(1.0f), ALL(-1.0f)) * swapped(by_imaginary));
  }
  for (int m = i / 2; m < M; m++) {
    Complex sum = {0, 0};
    for (int k = 0; k < count; k++) sum = plus(sum, times(conjugate(at(factors, N * k)), at(rows + k * ROW, m)));
    put(mixed, m, sum);
  }
}

/* Adds subband f's share to each element's sums, for this gradient [K][M] in H. It is the adjoint of `combine_band`. */
static void pull_back(Sums *sums, const Estimate *e, long f, const float *of_channel) {
  for (int k = 0; e->cascaded && k < e->rows; k++) {
    const float *const paths = e->cascaded + (f * e->rows + k) * PATHS;
    if (energy(of_channel + k * ROW, ROW) == 0) continue; /* it is not served */
    for (int n = 0; n < N; n++) add_to_sums(&sums[n], paths + n * ROW, of_channel + k * ROW);
  }
  for (int pair = 0; !e->cascaded && pair < e->pairs; pair++)
    for (int n = 0; n < N; n++) {
      float mixed[ROW];
      mix_conjugated(mixed, ris_user_of(e, pair, f, 0) + 2 * n, of_channel, e->rows);
      add_to_sums(&sums[n], ap_ris_of(e, pair, f) + n * ROW, mixed);
    }
}
