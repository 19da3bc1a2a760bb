/* ---- A channel's weighted sum rate and its gradient, from the virtual uplink and with no W ----
 *
 * Each lane holds another channel. User u mixes its rows by a matrix A_u. With G = A H and S = (I + G G')^-1, the rate
 * is minus the sum of weight_u log det S_uu. Its gradient in conj(G) is S diag(weight_u S_uu^-1) S G. */
#pragma once

#include "../slot/eigenmodes.c"
#include "../slot/products.c"
#include "memory.c"

HELPER int first_own(const Terminals *t, int k) { return t->first[t->owner[k]]; }
HELPER int own_rows(const Terminals *t, int k) { return antennas_of(t, t->owner[k]); }

static void to_unit_power(Duality *d, const Terminals *t) {
  Vector power = ALL(TINY);
  for (int k = 0; k < t->rows; k++) power += total_power(d->mixing[k], own_rows(t, k));
  const Vector factor = 1.0f / SQRT(power);
  for (int k = 0; k < t->rows; k++)
    for (int j = 0; j < own_rows(t, k); j++) d->mixing[k][j] = stretched(d->mixing[k][j], factor);
}

/* row += factor other, over the antennas. */
HELPER void add_lanes_row(Phasor *row, Phasor factor, const Phasor *other) {
  for (int m = 0; m < M; m++) row[m] = plus_product(row[m], factor, other[m]);
}

/* mixed = A rows, or A' rows. */
static void mix_own(Phasor (*mixed)[M], const Duality *d, const Terminals *t, Phasor (*rows)[M], int is_adjoint) {
  memset(mixed, 0, sizeof *mixed * (size_t)t->rows);
  for (int k = 0; k < t->rows; k++) {
    const int first = first_own(t, k);
    for (int j = 0; j < own_rows(t, k); j++)
      add_lanes_row(mixed[k], is_adjoint ? conjugated(d->mixing[first + j][k - first]) : d->mixing[k][j],
                    rows[first + j]);
  }
}

/* Sets S, from G. */
static void find_inverse(Duality *d, int rows) {
  find_gram(d->inverse, d->mixed, rows);
  for (int k = 0; k < rows; k++) d->inverse[k][k] = real_phasor((float)LOADING * d->inverse[k][k].re + 1.0f);
  sweep_all(d->inverse, rows);
  for (int i = 0; i < rows; i++)
    for (int j = i; j < rows; j++) {
      d->inverse[i][j] = stretched(d->inverse[i][j], ALL(-1.0f));
      d->inverse[j][i] = conjugated(d->inverse[i][j]);
    }
}

/* Multiplies a user's rows of `emphasised` by weight S_uu^-1, by elimination. Returns the user's weighted rate. */
static Vector emphasise(Duality *d, int first, int antennas) {
  Phasor(*const rows)[M] = d->emphasised + first;
  Phasor own[MOST_ANTENNAS][MOST_ANTENNAS];
  for (int i = 0; i < antennas; i++)
    for (int j = 0; j < antennas; j++) own[i][j] = d->inverse[first + i][first + j];
  for (int p = 0; p < antennas; p++) {
    own[p][p].re = MAX(own[p][p].re, ALL(TINY));
    for (int i = 0; i < antennas; i++) {
      if (i == p) continue;
      const Phasor factor = stretched(own[i][p], -1.0f / own[p][p].re);
      for (int j = p + 1; j < antennas; j++) own[i][j] = plus_product(own[i][j], factor, own[p][j]);
      add_lanes_row(rows[i], factor, rows[p]);
    }
  }
  Vector rate = ALL(0.0f);
  for (int i = 0; i < antennas; i++) {
    const Vector factor = d->weights[first] / own[i][i].re;
    for (int m = 0; m < M; m++) rows[i][m] = stretched(rows[i][m], factor);
    rate -= d->weights[first] * LOG(own[i][i].re);
  }
  return rate;
}

/* Sets the rate under the present A, and leaves the gradient in G in `mixed`. */
static void find_rate(Duality *d, const Terminals *t) {
  mix_own(d->mixed, d, t, d->channel, 0);
  find_inverse(d, t->rows);
  mix_rows(d->emphasised, d->inverse, d->mixed, t->rows);
  d->rate = ALL(0.0f);
  for (int u = 0; u < t->users; u++) d->rate += emphasise(d, t->first[u], antennas_of(t, u));
  mix_rows(d->mixed, d->inverse, d->emphasised, t->rows);
}

/* Replaces A by the rate's gradient in A. A row that would turn round falls silent. */
static void follow_gradient(Duality *d, const Terminals *t) {
  for (int k = 0; k < t->rows; k++) {
    const int antennas = own_rows(t, k);
    Phasor gradient[MOST_ANTENNAS];
    for (int j = 0; j < antennas; j++) gradient[j] = overlap(d->mixed[k], d->channel[first_own(t, k) + j], M);
    const Mask is_useful = overlap(gradient, d->mixing[k], antennas).re > 0.0f;
    for (int j = 0; j < antennas; j++)
      d->mixing[k][j] = phasor(only(is_useful, gradient[j].re), only(is_useful, gradient[j].im));
  }
  to_unit_power(d, t);
}

/* Silences all rows but so many. */
static void keep_strongest_rows(Duality *d, const Terminals *t, int streams) {
  Vector powers[K];
  for (int k = 0; k < t->rows; k++) powers[k] = total_power(d->mixing[k], own_rows(t, k));
  for (int k = 0; k < t->rows; k++) {
    Vector ahead = ALL(0.0f);
    for (int i = 0; i < t->rows; i++) ahead += only(i < k ? powers[i] >= powers[k] : powers[i] > powers[k], ALL(1.0f));
    const Vector kept = only(ahead < (float)streams, ALL(1.0f));
    for (int j = 0; j < own_rows(t, k); j++) d->mixing[k][j] = stretched(d->mixing[k][j], kept);
  }
  to_unit_power(d, t);
}

/* With powers like the weights. Each row is one of its user's eigenmodes, so a harmful mode can fall silent by itself.
 */
static void start_mixing(Duality *d, const Terminals *t) {
  memset(d->mixing, 0, sizeof d->mixing);
  for (int k = 0; k < t->rows; k++) d->mixing[k][k - first_own(t, k)].re = SQRT(d->weights[k]);
  to_unit_power(d, t);
  if (is_single(t)) return;
  memcpy(d->mixed, d->channel, sizeof d->mixed);
  for (int u = 0; u < t->users; u++) to_eigenmodes(d->mixed + t->first[u], d->mixing + t->first[u], antennas_of(t, u));
}

/* Sets `rate` in nats and `gradient` in conj(H), from `channel` and `weights`. */
static void find_rate_and_gradient(Duality *d, const Terminals *t, int streams, int iterations) {
  start_mixing(d, t);
  for (int iteration = 0; iteration < iterations; iteration++) {
    find_rate(d, t);
    follow_gradient(d, t);
  }
  if (streams < least_of(t->rows, M)) keep_strongest_rows(d, t, streams);
  find_rate(d, t);
  mix_own(d->gradient, d, t, d->mixed, 1);
}
