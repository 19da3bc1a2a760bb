/* ---- Products and an inverse of matrices in lanes ----
 *
 * The products work on tiles of 2 by 2 entries, so that each loaded number is used twice. At an odd edge, a tile
 * computes the same row or column twice. */
#pragma once

#include "block.c"

HELPER int next_within(int index, int count) { return index + 1 < count ? index + 1 : index; }

/* tile[s][t] = a[rows[s]] . conj(b[columns[t]]), over `length` entries of rows that lie `step` apart. */
HELPER void correlate_tile(Phasor (*tile)[2], const Phasor *a, const int *rows, const Phasor *b, const int *columns,
                           int step, int length) {
  UNROLL for (int t = 0; t < 4; t++) tile[t / 2][t % 2] = real_phasor(ALL(0.0f));
  for (int n = 0; n < length; n++) {
    UNROLL for (int t = 0; t < 4; t++) tile[t / 2][t % 2] =
        plus_correlation(tile[t / 2][t % 2], held(a[rows[t / 2] * step + n]), held(b[columns[t % 2] * step + n]));
  }
}

/* gram = H H', for so many rows of H. */
static void find_gram(Phasor (*gram)[K], Phasor (*channel)[M], int count) {
  const Phasor *const entries = (const Phasor *)channel;
  for (int i = 0; i < count; i += 2)
    for (int j = i; j < count; j += 2) {
      const int rows[] = {i, next_within(i, count)};
      const int columns[] = {j, next_within(j, count)};
      Phasor tile[2][2];
      correlate_tile(tile, entries, rows, entries, columns, M, M);
      UNROLL for (int t = 0; t < 4; t++) {
        gram[columns[t % 2]][rows[t / 2]] = conjugated(tile[t / 2][t % 2]);
        gram[rows[t / 2]][columns[t % 2]] = tile[t / 2][t % 2];
      }
    }
}

/* product = A B', for `count` rows of each. */
HELPER void correlate_rows(Phasor (*product)[K], const Phasor *a, const Phasor *b, int count, int step, int length) {
  for (int i = 0; i < count; i += 2)
    for (int j = 0; j < count; j += 2) {
      const int rows[] = {i, next_within(i, count)};
      const int columns[] = {j, next_within(j, count)};
      Phasor tile[2][2];
      correlate_tile(tile, a, rows, b, columns, step, length);
      UNROLL for (int t = 0; t < 4; t++) product[rows[t / 2]][columns[t % 2]] = tile[t / 2][t % 2];
    }
}

/* received = H W, where the beams are the rows of W'. */
__attribute__((unused)) static void receive(Phasor (*received)[K], Phasor (*channel)[M], Phasor (*beams)[M],
                                            int count) {
  correlate_rows(received, (const Phasor *)channel, (const Phasor *)beams, count, M, M);
}

/* mixed = factors H. */
static void mix_rows(Phasor (*mixed)[M], Phasor (*factors)[K], Phasor (*channel)[M], int count) {
  for (int m = 0; m < M; m += 2) {
    const int columns[] = {m, next_within(m, M)};
    Phasor near[K][2]; /* a long row puts a column's entries into one set of the cache, so they are copied together */
    for (int j = 0; j < count; j++) {
      near[j][0] = channel[j][columns[0]];
      near[j][1] = channel[j][columns[1]];
    }
    for (int i = 0; i < count; i += 2) {
      const int rows[] = {i, next_within(i, count)};
      Phasor tile[4];
      UNROLL for (int t = 0; t < 4; t++) tile[t] = real_phasor(ALL(0.0f));
      for (int j = 0; j < count; j++) {
        UNROLL for (int t = 0; t < 4; t++) tile[t] =
            plus_product(tile[t], held(factors[rows[t / 2]][j]), held(near[j][t % 2]));
      }
      UNROLL for (int t = 0; t < 4; t++) mixed[rows[t / 2]][columns[t % 2]] = tile[t];
    }
  }
}

/* Turns the upper triangle of I + a positive semidefinite matrix into that of minus its inverse. */
static void sweep_all(Phasor (*a)[K], int count) {
  for (int p = 0; p < count; p++) {
    const Vector reciprocal = 1.0f / a[p][p].re;
    Phasor column[K];
    for (int i = 0; i < p; i++) column[i] = a[i][p];
    for (int i = p; i < count; i++) column[i] = conjugated(a[p][i]);
    for (int i = 0; i < count; i++) {
      if (i == p) continue;
      const Phasor factor = stretched(column[i], -reciprocal);
      for (int j = i; j < count; j++) a[i][j] = plus_correlation(a[i][j], factor, column[j]);
    }
    for (int i = 0; i < p; i++) a[i][p] = stretched(column[i], reciprocal);
    for (int j = p + 1; j < count; j++) a[p][j] = stretched(a[p][j], reciprocal);
    a[p][p] = real_phasor(-reciprocal);
  }
}
