/* ---- Further rounds for users with several antennas: each stream's receiver turns away from the other streams ---- */
#pragma once

#include "block.c"
#include "kernel.c"
#include "reception.c"

#if RECEIVER_ROUNDS
static void make_unit(Phasor *row, int count) {
  const Vector factor = 1.0f / SQRT(total_power(row, count) + TINY);
  for (int r = 0; r < count; r++) row[r] = stretched(row[r], factor);
}

/* One step up the rate of stream k, whose user's modes receive `of_modes`. Returns the lanes in which it is served. */
static Mask turn_receiver(Receivers *r, int k, Phasor (*of_modes)[K], int count, int columns) {
  Phasor slopes[K];
  for (int n = 0; n < columns; n++) {
    slopes[n] = real_phasor(ALL(0.0f));
    for (int i = 0; i < count; i++) slopes[n] = plus_product(slopes[n], r->rows[k][i], of_modes[i][n]);
  }
  const Vector wanted = power_of(slopes[k]);
  const Vector unwanted = 1.0f + total_power(slopes, k) + total_power(slopes + k + 1, columns - k - 1);
  for (int n = 0; n < columns; n++)
    if (n != k) slopes[n] = stretched(slopes[n], -wanted / unwanted);

  Phasor target[MOST_ANTENNAS];
  for (int i = 0; i < count; i++)
    target[i] = stretched(overlap(slopes, of_modes[i], columns), 1.0f / (wanted + unwanted));
  make_unit(target, count);
  const Mask is_served = wanted > 0.0f;
  for (int i = 0; i < count; i++) {
    Phasor *const row = &r->rows[k][i];
    Phasor *const velocity = &r->velocity[k][i];
    velocity->re = (float)RECEIVER_MOMENTUM * velocity->re + (float)RECEIVER_STEP * (target[i].re - row->re);
    velocity->im = (float)RECEIVER_MOMENTUM * velocity->im + (float)RECEIVER_STEP * (target[i].im - row->im);
    *velocity = phasor(only(is_served, velocity->re), only(is_served, velocity->im));
    *row = phasor(row->re + velocity->re, row->im + velocity->im);
  }
  make_unit(r->rows[k], count);
  return is_served;
}

/* Starts a user's receivers from even mixtures of its modes, with other phases each time. */
static void restart_user(Receivers *r, int first, int count, int number) {
  for (int i = 0; i < count; i++)
    for (int j = 0; j < count; j++) {
      const double angle = 2 * PI * j * ((double)i / count + number * GOLDEN * j);
      r->rows[first + i][j] = phasor(ALL((float)cos(angle)), ALL((float)sin(angle)));
      r->velocity[first + i][j] = real_phasor(ALL(0.0f));
    }
}

static void turn_user(Block *block, int first, int count, int columns) {
  Receivers *const r = &block->receivers;
  Phasor(*const rows)[MOST_ANTENNAS] = r->rows + first;
  Mask is_served[MOST_ANTENNAS];
  for (int i = 0; i < count; i++) is_served[i] = turn_receiver(r, first + i, block->matrix + first, count, columns);

  for (int served = 0; served < count; served++) /* an unserved stream offers what the served ones leave */
    for (int i = 0; i < count; i++) {
      const Vector minus_one = only(is_served[served] & ~is_served[i], ALL(-1.0f));
      const Phasor share = stretched(overlap(rows[i], rows[served], count), minus_one);
      for (int j = 0; j < count; j++) rows[i][j] = plus_product(rows[i][j], share, rows[served][j]);
    }
}

/* Puts what a user's receivers hear into the block's channel. */
static void listen_to_modes(Block *block, int first, int count) {
  Receivers *const r = &block->receivers;
  Phasor(*const rows)[MOST_ANTENNAS] = r->rows + first;
  for (int i = 0; i < count; i++) {
    make_unit(rows[i], count);
    Phasor *const heard = block->channel[first + i];
    for (int m = 0; m < M; m++) {
      heard[m] = real_phasor(ALL(0.0f));
      for (int j = 0; j < count; j++) heard[m] = plus_product(heard[m], rows[i][j], r->modes[first + j][m]);
    }
    block->snr[first + i] = total_power(heard, M);
  }
}

static void pick_vectors(Vector *kept, Mask is_taken, const Vector *others, long count) {
  for (long i = 0; i < count; i++) kept[i] = PICK(is_taken, others[i], kept[i]);
}

/* From a block that is solved for its eigenmodes. Each lane ends with the W and the rates of its best round. */
static void improve_receivers(Block *block, const Terminals *t, int max_streams) {
  Receivers *const r = &block->receivers;
  const size_t precoder_bytes = sizeof(Phasor) * M * (size_t)t->rows;
  memcpy(r->modes, block->channel, sizeof r->modes);
  memcpy(r->best_precoder, block->precoder, precoder_bytes);
  memcpy(r->best_rates, block->rates, sizeof r->best_rates);
  memset(r->rows, 0, sizeof r->rows);
  memset(r->velocity, 0, sizeof r->velocity);
  for (int k = 0; k < t->rows; k++) r->rows[k][k - t->first[t->owner[k]]].re = ALL(1.0f);

  Vector best = weighted_rate(block, t);
  for (int round = 1; round <= RECEIVER_ROUNDS; round++) {
    for (int u = 0; u < t->users; u++) {
      if (round % RECEIVER_RESTART)
        turn_user(block, t->first[u], antennas_of(t, u), t->rows);
      else
        restart_user(r, t->first[u], antennas_of(t, u), round / RECEIVER_RESTART);
      listen_to_modes(block, t->first[u], antennas_of(t, u));
    }
    solve_block(block, t->rows, max_streams, 1);
    beams_from_precoder(block, t->rows, 1);
    find_rates(block, r->modes, t);
    const Vector rate = weighted_rate(block, t);
    pick_vectors((Vector *)r->best_precoder, rate > best, (const Vector *)block->precoder, t->rows * ROW);
    pick_vectors(r->best_rates, rate > best, block->rates, t->users);
    best = MAX(rate, best);
  }
  memcpy(block->precoder, r->best_precoder, precoder_bytes);
  memcpy(block->rates, r->best_rates, sizeof r->best_rates);
}
#endif
