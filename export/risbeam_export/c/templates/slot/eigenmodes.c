/* ---- A user's eigenmodes: its rows, mixed so that they are orthogonal, by Jacobi's method ---- */
#pragma once

#include "block.c"

/* A unitary mixture of two rows. */
typedef struct {
  Phasor tangent;
  Vector cosine;
} Rotation;

HELPER int jacobi_sweeps(int rows) { return rows > 2 ? 4 : 1; }

/* The one that makes two rows of H orthogonal. */
HELPER Rotation rotation_apart(const Phasor *first, const Phasor *second) {
  const Phasor shared = overlap(first, second, M);
  const Vector half_gap = 0.5f * (total_power(first, M) - total_power(second, M));
  const Vector root = SQRT(half_gap * half_gap + power_of(shared) + TINY);
  const Phasor tangent = stretched(shared, 1.0f / (half_gap + PICK(half_gap < 0.0f, -root, root)));
  const Rotation rotation = {tangent, 1.0f / SQRT(1.0f + power_of(tangent))};
  return rotation;
}

HELPER void rotate(Phasor *first, Phasor *second, int count, Rotation rotation) {
  const Phasor opposite = phasor(-rotation.tangent.re, rotation.tangent.im);
  for (int i = 0; i < count; i++) {
    const Phasor of_first = first[i];
    first[i] = stretched(plus_product(of_first, rotation.tangent, second[i]), rotation.cosine);
    second[i] = stretched(plus_product(second[i], opposite, of_first), rotation.cosine);
  }
}

/* Turns a user's rows into its eigenmodes. The rows of `mixing`, unless it is NULL, are mixed alike. */
static void to_eigenmodes(Phasor (*rows)[M], Phasor (*mixing)[MOST_ANTENNAS], int count) {
  for (int sweep = 0; sweep < jacobi_sweeps(count); sweep++)
    for (int i = 0; i < count; i++)
      for (int j = i + 1; j < count; j++) {
        const Rotation rotation = rotation_apart(rows[i], rows[j]);
        rotate(rows[i], rows[j], M, rotation);
        if (mixing) rotate(mixing[i], mixing[j], count, rotation);
      }
}

HELPER void find_eigenmodes(Block *block, int first, int count) {
  to_eigenmodes(block->channel + first, NULL, count);
  for (int k = first; k < first + count; k++) block->snr[k] = total_power(block->channel[k], M);
}
