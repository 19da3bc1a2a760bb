/* ---- The virtual uplink, by which the search scores a channel without designing a W for it ---- */
#pragma once

#include "arithmetic.c"
#include "memory.c"

#if RISBEAM_DESIGNED_USERS <= 4
#define EACH_USER UNROLL for
#else
#define EACH_USER for
#endif

/* Gains [LISTED], scaled to powers that sum to 1. */
static void to_powers(double *gains) {
  for (int k = 0; k < LISTED; k++) gains[k] = larger(gains[k], 1e-30);
  const double sum = sum_of(gains, LISTED);
  for (int k = 0; k < LISTED; k++) gains[k] = gains[k] / sum + LEAST_POWER;
}

/* In place, for a positive definite matrix, which needs no row exchange. */
HELPER void invert(Complex (*a)[LISTED]) {
  EACH_USER (int p = 0; p < LISTED; p++) {
    const double reciprocal = 1 / a[p][p].re;
    a[p][p] = complex_of(1, 0);
    EACH_USER (int j = 0; j < LISTED; j++) a[p][j] = scaled(a[p][j], reciprocal);
    EACH_USER (int i = 0; i < LISTED; i++) {
      if (i == p) continue;
      const Complex factor = a[i][p];
      a[i][p] = complex_of(0, 0);
      EACH_USER (int j = 0; j < LISTED; j++) a[i][j] = minus(a[i][j], times(factor, a[p][j]));
    }
  }
}

/* S, the inverse of diag(1 / zeta) + H H'. User k's MSE is S[k][k] / zeta[k].
 * H H' is summed in float32, so it takes the LOADING that Python's float64 does not need. */
HELPER void loaded_inverse(Complex (*s)[LISTED], float (*channel)[ROW], const double *zeta) {
  EACH_USER (int j = 0; j < LISTED; j++) {
    float column[2 * LISTED] = {0};
    project(column, channel[0], j + 1, channel[j], 1);
    EACH_USER (int i = 0; i < j; i++) {
      s[i][j] = at(column, i);
      s[j][i] = conjugate(s[i][j]);
    }
    s[j][j] = complex_of(LOADING * column[2 * j] + 1 / zeta[j], 0);
  }
  invert(s);
}

/* The weighted sum rate in nats of a whitened channel under these powers zeta. */
static double uplink_rate(const Design *design, float (*channel)[ROW], const double *zeta) {
  Complex s[LISTED][LISTED];
  loaded_inverse(s, channel, zeta);
  double rate = 0;
  for (int k = 0; k < LISTED; k++)
    if (design->weights[k] > 0) rate += design->weights[k] * log(zeta[k] / s[k][k].re);
  return rate;
}

/* slope = S diag(weights / diag S) S. The rate rises by the trace of the slope times a change in H H'. */
static void find_slope(Complex (*slope)[LISTED], float (*channel)[ROW], const double *zeta, const float *weights) {
  Complex s[LISTED][LISTED];
  loaded_inverse(s, channel, zeta);
  double emphasis[LISTED];
  for (int k = 0; k < LISTED; k++) emphasis[k] = weights[k] / s[k][k].re;
  EACH_USER (int i = 0; i < LISTED; i++)
    EACH_USER (int j = i; j < LISTED; j++) {
      Complex sum = {0, 0};
      EACH_USER (int k = 0; k < LISTED; k++) sum = plus(sum, scaled(times(s[i][k], s[k][j]), emphasis[k]));
      slope[i][j] = sum;
      slope[j][i] = conjugate(sum);
    }
}

/* Finds the slope at the walker's channel, and takes one step of the fixed-point iteration on its zeta. */
static void improve_powers(const Design *design, Walker *walker) {
  double *const zeta = walker->zeta;
  find_slope(walker->slope, walker->channel, zeta, design->weights);
  for (int k = 0; k < LISTED; k++) zeta[k] = design->weights[k] - walker->slope[k][k].re / zeta[k];
  to_powers(zeta);
}

/* The zeta that goes with a good W on this channel: weight * SINR over all that a user receives. */
static void powers_of(double *zeta, float (*channel)[ROW], const float *precoder, const float *weights) {
  for (int k = 0; k < LISTED; k++) {
    const double wanted = squared(received(channel[k], precoder, LISTED, k));
    double unwanted = 1;
    for (int i = 0; i < LISTED; i++)
      if (i != k) unwanted += squared(received(channel[k], precoder, LISTED, i));
    zeta[k] = weights[k] * wanted / ((wanted + unwanted) * unwanted);
  }
  to_powers(zeta);
}
