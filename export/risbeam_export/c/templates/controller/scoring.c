/* ---- The rates of a W on the true channel of one subband, in double precision ---- */
#pragma once

#include "arithmetic.c"
#include "memory.c"

typedef struct {
  const float *combined; /* [rows][M] */
  const float *weights;  /* [users] */
} Subband;

/* The columns of a W that are not zero. */
typedef struct {
  int count;
  int column[K];
} Beams;

static Beams beams_of(const float *precoder, int rows) {
  Beams beams = {0, {0}};
  for (int k = 0; k < rows; k++) {
    int m = 0;
    while (m < M && squared(at(precoder, m * rows + k)) == 0) m++;
    if (m == M) continue;
    beams.column[beams.count] = k;
    beams.count++;
  }
  return beams;
}

/* What one user's antennas receive of each beam, over the noise: of all, and with its own streams set to zero. */
typedef struct {
  int antennas, beams;
  Complex all[MOST_ANTENNAS][K], foreign[MOST_ANTENNAS][K];
} Reception;

/* Of user u, under a W in sqrt(watt). Returns whether any of the beams is its own. */
static int find_reception(Reception *r, const Controller *c, Subband s, const float *precoder, const Beams *beams,
                          int u) {
  const Terminals *const t = &c->terminals;
  int is_served = 0;
  for (int j = 0; j < beams->count; j++) is_served |= t->owner[beams->column[j]] == u;
  if (!is_served) return 0;

  const double gain = c->powers.gains[u] * HEADROOM / c->powers.root_watts;
  r->antennas = antennas_of(t, u);
  r->beams = beams->count;
  for (int i = 0; i < r->antennas; i++)
    for (int j = 0; j < beams->count; j++) {
      const int column = beams->column[j];
      r->all[i][j] = scaled(received(s.combined + (t->first[u] + i) * ROW, precoder, t->rows, column), gain);
      r->foreign[i][j] = t->owner[column] == u ? complex_of(0, 0) : r->all[i][j];
    }
  return 1;
}

/* Turns Y into (I + Y Y')^-1 Y, by elimination. Returns det(I + Y Y') - 1. */
static double over_covariance(Complex (*y)[K], int antennas, int beams) {
  Complex covariance[MOST_ANTENNAS][MOST_ANTENNAS]; /* less I, so that a low SNR keeps its digits */
  for (int i = 0; i < antennas; i++)
    for (int j = 0; j < antennas; j++) {
      covariance[i][j] = complex_of(0, 0);
      for (int n = 0; n < beams; n++) covariance[i][j] = plus(covariance[i][j], times(y[i][n], conjugate(y[j][n])));
    }
  double excess = 0;
  double pivots[MOST_ANTENNAS];
  for (int p = 0; p < antennas; p++) {
    const double beyond_one = larger(covariance[p][p].re, 0);
    excess = smaller(excess + beyond_one + excess * beyond_one, DBL_MAX);
    pivots[p] = 1 + beyond_one;
    for (int i = 0; i < antennas; i++) {
      if (i == p) continue;
      const Complex factor = scaled(covariance[i][p], 1 / pivots[p]);
      for (int j = p + 1; j < antennas; j++)
        covariance[i][j] = minus(covariance[i][j], times(factor, covariance[p][j]));
      for (int n = 0; n < beams; n++) y[i][n] = minus(y[i][n], times(factor, y[p][n]));
    }
  }
  for (int i = 0; i < antennas; i++)
    for (int n = 0; n < beams; n++) y[i][n] = scaled(y[i][n], 1 / pivots[i]);
  return excess;
}

/* The user's rate in bit/s/Hz. */
static double decode(Reception *r) {
  const double with_own = log1p(over_covariance(r->all, r->antennas, r->beams));
  return larger(with_own - log1p(over_covariance(r->foreign, r->antennas, r->beams)), 0) / log(2);
}

/* Fills the rates of a W [M][rows] in sqrt(watt). Returns their weighted sum. */
static double score(const Controller *c, Subband s, const float *precoder, float *rates) {
  const Beams beams = beams_of(precoder, c->terminals.rows);
  Reception r;
  for (int u = 0; u < c->terminals.users; u++)
    rates[u] = find_reception(&r, c, s, precoder, &beams, u) ? (float)decode(&r) : 0;
  return weighted_sum(s.weights, rates, c->terminals.users);
}

/* As `score`. The best row alone replaces a W that is not a number, or that is below the floor. */
static double score_and_mend(const Controller *c, Subband s, float *precoder, float *rates) {
  const Terminals *const t = &c->terminals;
  int served = -1;
  double alone = 0;
  for (int k = 0; k < t->rows; k++) {
    const double snr = row_snr(c, k, energy(s.combined + k * ROW, ROW));
    const double weighted_rate = weight_at(s.weights, t->owner[k]) * log1p(snr) / log(2);
    if (weighted_rate > alone) {
      served = k;
      alone = weighted_rate;
    }
  }
  const double wsr = score(c, s, precoder, rates);
  const double least = HAS_FLOOR ? alone : 0;
  if (is_finite(wsr) && wsr > least && is_finite(energy(precoder, t->rows * ROW))) return wsr;

  zero_floats(precoder, t->rows * ROW);
  if (served >= 0) {
    const float *const row = s.combined + served * ROW;
    const double gain = c->powers.root_watts / sqrt(energy(row, ROW));
    for (int m = 0; m < M; m++) put(precoder, m * t->rows + served, scaled(conjugate(at(row, m)), gain));
  }
  return score(c, s, precoder, rates);
}
