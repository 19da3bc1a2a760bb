/* ---- The rates of a given W, in lanes ---- */
#pragma once

#include "block.c"
#include "products.c"

/* Sets the beams from the block's W [M][rows], times `gain`. */
static void beams_from_precoder(Block *block, int rows, float gain) {
  for (int k = 0; k < rows; k++)
    for (int m = 0; m < M; m++) block->beams[k][m] = stretched(conjugated(block->precoder[m * rows + k]), ALL(gain));
}

/* log2 det(I + Y Y'), where Y is so many rows of `columns` entries. It orthogonalises the rows of [Y I], and so keeps
 * twice the digits that factoring Y Y' would. Y is overwritten, and needs room for those further columns. */
static Vector log_det(Phasor (*y)[K + MOST_ANTENNAS], int count, int columns) {
  for (int i = 0; i < count; i++)
    for (int j = 0; j < count; j++) y[i][columns + j] = real_phasor(ALL(0.0f));
  Vector sum = ALL(0.0f);
  for (int i = 0; i < count; i++) {
    const int length = columns + i; /* up to its own entry of I */
    const Vector beyond_one = total_power(y[i], length);
    sum += rate_of(beyond_one);
    for (int j = i + 1; j < count; j++) {
      const Phasor share = stretched(overlap(y[j], y[i], length), -1.0f / (1.0f + beyond_one));
      for (int n = 0; n < length; n++) y[j][n] = plus_product(y[j][n], share, y[i][n]);
      y[j][length] = share;
    }
  }
  return sum;
}

/* Of the user with these rows of H W. It decodes its streams together. */
static Vector user_rate(Phasor (*received)[K], int first, int count, int columns) {
  if (count == 1) {
    const Vector before = total_power(received[first], first);
    const Vector after = total_power(received[first] + first + 1, columns - first - 1);
    return rate_of(power_of(received[first][first]) / (1.0f + before + after));
  }
  Phasor all[MOST_ANTENNAS][K + MOST_ANTENNAS], foreign[MOST_ANTENNAS][K + MOST_ANTENNAS];
  for (int i = 0; i < count; i++)
    for (int n = 0; n < columns; n++) {
      const int is_own = n >= first && n < first + count;
      all[i][n] = received[first + i][n];
      foreign[i][n] = is_own ? real_phasor(ALL(0.0f)) : all[i][n];
    }
  return MAX(log_det(all, count, columns) - log_det(foreign, count, columns), ALL(0.0f));
}

/* Sets each user's rate under the block's beams, which have unit power. H W stays in the block's matrix. */
static void find_rates(Block *block, Phasor (*channel)[M], const Terminals *t) {
  receive(block->matrix, channel, block->beams, t->rows);
  for (int u = 0; u < t->users; u++)
    block->rates[u] = user_rate(block->matrix, t->first[u], antennas_of(t, u), t->rows);
}
