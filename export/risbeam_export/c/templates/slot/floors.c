/* ---- The best user alone: two designs in closed form, under which a slot never ends ---- */
#pragma once

#include "block.c"
#include "eigenmodes.c"

/* Shares a power of 1 among the strongest `max_streams` of so many eigenmodes. Returns their rate. */
static Vector fill_water(Vector *powers, const Vector *gains, int count, int max_streams) {
  Vector strongest = ALL(TINY);
  for (int i = 0; i < count; i++) strongest = MAX(gains[i], strongest);
  Vector floors[MOST_ANTENNAS]; /* over the strongest mode's, or rounding would lose the power at a low SNR */
  Mask is_wet[MOST_ANTENNAS];
  for (int i = 0; i < count; i++) {
    Mask stronger = in_every_lane(0);
    for (int j = 0; j < count; j++) stronger += (j < i ? gains[j] >= gains[i] : gains[j] > gains[i]) & 1;
    is_wet[i] = (stronger < max_streams) & (gains[i] > TINY);
    floors[i] = 1.0f / MAX(gains[i], ALL(TINY)) - 1.0f / strongest;
  }
  Vector level = ALL(0.0f);
  for (int round = 0; round < count; round++) { /* each leaves one more mode dry, or changes nothing */
    Vector total = ALL(1.0f);
    Vector wet = ALL(0.0f);
    for (int i = 0; i < count; i++) {
      total += only(is_wet[i], floors[i]);
      wet += only(is_wet[i], ALL(1.0f));
    }
    level = total / MAX(wet, ALL(1.0f));
    for (int i = 0; i < count; i++) is_wet[i] &= level > floors[i];
  }
  Vector rate = ALL(0.0f);
  for (int i = 0; i < count; i++) {
    powers[i] = only(is_wet[i], level - floors[i]);
    rate += rate_of(powers[i] * gains[i]);
  }
  return rate;
}

/* Where a user's water-filling over its eigenmodes beats the block's W of unit power, it takes that W's place. */
static void keep_water_filling(Block *block, Phasor (*modes)[M], const Terminals *t, int max_streams) {
  for (int u = 0; u < t->users; u++) {
    const int first = t->first[u];
    const int count = antennas_of(t, u);
    Vector gains[MOST_ANTENNAS], powers[MOST_ANTENNAS];
    for (int i = 0; i < count; i++) gains[i] = total_power(modes[first + i], M);
    const Vector rate = fill_water(powers, gains, count, max_streams);
    const Mask is_better = block->weights[first] * rate > weighted_rate(block, t) * (1 + 1e-6f);
    if (!any(is_better)) continue;

    for (int other = 0; other < t->users; other++)
      block->rates[other] = PICK(is_better, other == u ? rate : ALL(0.0f), block->rates[other]);
    for (int k = 0; k < t->rows; k++) {
      const Vector amplitude = t->owner[k] == u ? SQRT(powers[k - first] / (gains[k - first] + TINY)) : ALL(0.0f);
      for (int m = 0; m < M; m++) {
        Phasor *const entry = &block->precoder[m * t->rows + k];
        const Phasor alone = stretched(conjugated(modes[k][m]), amplitude);
        *entry = phasor(PICK(is_better, alone.re, entry->re), PICK(is_better, alone.im, entry->im));
      }
    }
  }
}

/* Sets a row's beam to the row's phases, with a power of 1 / M on each antenna. Returns its user's rate under that. */
static Vector aim_evenly(Block *block, const Terminals *t, int k) {
  const Vector scale = 1.0f / SQRT(total_power(block->channel[k], M) + TINY); /* or a power might round to 0 */
  for (int m = 0; m < M; m++) {
    const Phasor entry = stretched(block->channel[k][m], scale);
    const Mask is_heard = power_of(entry) > 1e-20f;
    const Phasor turn = phasor(PICK(is_heard, entry.re, ALL(1.0f)), only(is_heard, entry.im));
    block->beams[k][m] = stretched(turn, 1.0f / SQRT((float)M * power_of(turn)));
  }
  Vector snr = ALL(0.0f);
  const int u = t->owner[k];
  for (int row = t->first[u]; row < t->first[u + 1]; row++)
    snr += power_of(overlap(block->channel[row], block->beams[k], M));
  return rate_of(snr);
}

/* Sets the block's W and rates for one even beam, with the phases of the eigenmode that gives the most. */
static void send_even_beam(Block *block, const Terminals *t, float root_watts) {
  if (!is_single(t))
    for (int u = 0; u < t->users; u++) find_eigenmodes(block, t->first[u], antennas_of(t, u));
  Mask row = in_every_lane(-1);
  Vector rate = ALL(0.0f);
  Vector score = ALL(0.0f);
  for (int k = 0; k < t->rows; k++) {
    const Vector its_rate = aim_evenly(block, t, k);
    const Mask is_better = block->weights[k] * its_rate > score;
    row = (row & ~is_better) | (is_better & k);
    rate = PICK(is_better, its_rate, rate);
    score = PICK(is_better, block->weights[k] * its_rate, score);
  }
  for (int u = 0; u < t->users; u++) block->rates[u] = only((row >= t->first[u]) & (row < t->first[u + 1]), rate);
  for (int k = 0; k < t->rows; k++)
    for (int m = 0; m < M; m++)
      block->precoder[m * t->rows + k] = stretched(conjugated(block->beams[k][m]), only(row == k, ALL(root_watts)));
}
