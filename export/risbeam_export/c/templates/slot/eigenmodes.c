/* ---- A user's eigenmodes: its rows, mixed so that they are orthogonal, by Jacobi's method ---- */
#pragma once

#include "block.c"

enum { JACOBI_SWEEPS = 4 }; /* two rows need only one */

/* Mixes two rows by a unitary matrix so that they are orthogonal. */
static void turn_apart(Phasor *first, Phasor *second) {
  const Phasor shared = overlap(first, second, M);
  const Vector half_gap = 0.5f * (total_power(first, M) - total_power(second, M));
  const Vector root = SQRT(half_gap * half_gap + power_of(shared) + TINY);
  const Phasor tangent = stretched(shared, 1.0f / (half_gap + PICK(half_gap < 0.0f, -root, root)));
  const Phasor opposite = phasor(-tangent.re, tangent.im);
  const Vector cosine = 1.0f / SQRT(1.0f + power_of(tangent));
  for (int m = 0; m < M; m++) {
    const Phasor of_first = first[m];
    first[m] = stretched(plus_product(of_first, tangent, second[m]), cosine);
    second[m] = stretched(plus_product(second[m], opposite, of_first), cosine);
  }
}

static void find_eigenmodes(Block *block, int first, int count) {
  const int end = first + count;
  for (int sweep = 0; sweep < (count > 2 ? JACOBI_SWEEPS : 1); sweep++)
    for (int i = first; i < end; i++)
      for (int j = i + 1; j < end; j++) turn_apart(block->channel[i], block->channel[j]);
  for (int k = first; k < end; k++) block->snr[k] = total_power(block->channel[k], M);
}
