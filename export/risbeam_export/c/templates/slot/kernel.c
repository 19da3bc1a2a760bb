/* ---- A DualNet's slot: choose whom to serve, share the power by water-filling, and take W from one inverse ---- */
#pragma once

#include "block.c"
#include "exhaustive.c"
#include "greedy.c"
#include "picks.c"
#include "products.c"
#include "trial.c"

/* So many users' rows: all of a block's, or the served ones alone. */
typedef struct {
  int count;
  Phasor (*channel)[M], (*beams)[M];
  const Vector *weights, *powers;
  Vector *sinr;
} Rows;

/* With G = sqrt(powers) H and S = (I + G G')^-1, the beams are diag(sqrt(weights / diag S)) S G.
 * A user with no power has a row of zeros in G, and so a beam of exactly zero. The block has their Gram matrix. */
static void find_beams(Block *block, const Rows *rows) {
  const int count = rows->count;
  Phasor(*const a)[K] = block->factors;
  Vector total = ALL(TINY);
  for (int k = 0; k < count; k++) total += rows->powers[k];
  const Vector share = 1.0f / total;
  Vector roots[K];
  for (int k = 0; k < count; k++) roots[k] = SQRT(share * rows->powers[k]);

  for (int i = 0; i < count; i++) {
    for (int j = i; j < count; j++) a[i][j] = stretched(block->matrix[i][j], roots[i] * roots[j]);
    a[i][i].re = (float)LOADING * a[i][i].re + 1.0f;
  }
  sweep_all(a, count);

  Vector emphasis[K]; /* with the sign that the sweeps left on S */
  for (int k = 0; k < count; k++) emphasis[k] = -SQRT(rows->weights[k] / -a[k][k].re);
  for (int i = 0; i < count; i++)
    for (int j = i; j < count; j++) {
      const Phasor entry = a[i][j];
      a[j][i] = stretched(conjugated(entry), emphasis[j] * roots[i]);
      a[i][j] = stretched(entry, emphasis[i] * roots[j]);
    }
  mix_rows(rows->beams, a, rows->channel, count);
}

/* H W is also the Gram matrix times the factors', which is far less work on many antennas. But the rounding then grows
 * with the antennas, the SNR, and how far the beams' terms cancel. Within this bound it stays 50 dB under the noise. */
static int gram_suffices(const Block *block, int count, Vector power) {
  if (2 * count > M) return 0;
  Vector strongest = ALL(0.0f);
  Vector of_terms = ALL(0.0f);
  for (int j = 0; j < count; j++) {
    const Vector snr = block->matrix[j][j].re;
    strongest = MAX(snr, strongest);
    for (int i = 0; i < count; i++) of_terms += snr * power_of(block->factors[i][j]);
  }
  return !any(~(strongest * (of_terms / power) <= 3e8f / M));
}

/* Sets the rows' beams and their true SINRs. Returns the beams' total power. */
static Vector precode(Block *block, const Rows *rows) {
  find_beams(block, rows);
  const Vector power = total_power(rows->beams[0], rows->count * M) + TINY;
  if (gram_suffices(block, rows->count, power))
    correlate_rows(block->received, (const Phasor *)block->matrix, (const Phasor *)block->factors, rows->count, K,
                   rows->count);
  else
    receive(block->received, rows->channel, rows->beams, rows->count);
  for (int k = 0; k < rows->count; k++) {
    Vector unwanted = power; /* the noise, on the scale of these beams */
    for (int i = 0; i < rows->count; i++)
      if (i != k) unwanted += power_of(block->received[k][i]);
    rows->sinr[k] = power_of(block->received[k][k]) / unwanted;
  }
  return power;
}

/* Lists each lane's served users in rising order, and then nobody. Returns the most that any lane has. */
static int list_served(Block *block, int users, int streams) {
  Mask count = in_every_lane(0);
  for (int row = 0; row < streams; row++) block->served.users[row] = NOBODY;
  for (int k = 0; k < users; k++) {
    const Mask is_served = block->powers[k] > 0.0f;
    for (int row = 0; row < streams; row++)
      block->served.users[row] = pick_user(is_served & (count == row), in_every_lane(k), block->served.users[row]);
    count += is_served & 1;
  }
  int most = 0;
  while (most < streams && any(count > most)) most++;
  return most;
}

/* As `precode`, with only the served users' block inverted. */
static Vector precode_served(Block *block, int users, int streams) {
  Served *const s = &block->served;
  const Rows rows = {list_served(block, users, streams), s->channel, s->beams, s->weights, s->powers, s->sinr};
  Picks picks;
  for (int row = 0; row < rows.count; row++) {
    find_picks(&picks, s->users[row]);
    gather((Vector *)s->channel[row], (const Vector *)block->channel, ROW, ROW, &picks);
    gather(&s->weights[row], block->weights, 1, 1, &picks);
    gather(&s->powers[row], block->powers, 1, 1, &picks);
  }
  find_gram(block->matrix, s->channel, rows.count);
  const Vector power = precode(block, &rows);

  memset(block->beams, 0, sizeof *block->beams * (size_t)users);
  memset(block->sinr, 0, sizeof block->sinr);
  for (int row = 0; row < rows.count; row++) {
    find_picks(&picks, s->users[row]);
    scatter((Vector *)block->beams, ROW, (const Vector *)s->beams[row], ROW, &picks);
    scatter(block->sinr, 1, &s->sinr[row], 1, &picks);
  }
  return power;
}

/* The scores are estimates, so a set's true rate may be under the best user's alone. Returns the beams' power. */
static Vector keep_floor(Block *block, int users, Vector power) {
  const Choice alone = best_user(block->alone, users);
  Vector rate = ALL(0.0f);
  for (int k = 0; k < users; k++) rate += block->weights[k] * block->rates[k];
  const Mask is_kept = rate >= alone.score * (1 - 1e-6f); /* it may be that very user, but for rounding */
  if (!any(~is_kept)) return power;

  for (int k = 0; k < users; k++) {
    const Mask is_alone = ~is_kept & (alone.user == k);
    for (int m = 0; m < M; m++) {
      Phasor *const beam = &block->beams[k][m];
      beam->re = PICK(is_kept, beam->re, only(is_alone, block->channel[k][m].re));
      beam->im = PICK(is_kept, beam->im, only(is_alone, block->channel[k][m].im));
    }
    block->sinr[k] = PICK(is_kept, block->sinr[k], only(is_alone, block->snr[k]));
    block->rates[k] = rate_of(block->sinr[k]);
    power = PICK(is_alone, block->snr[k], power);
  }
  return power;
}

/* From the block's channel, SNRs and weights to its W, SINRs and rates, with each row as a user. */
static void solve_block(Block *block, int users, int max_streams, float root_watts) {
  const int most = users < M ? users : M;
  const int streams = max_streams < most ? max_streams : most;
  find_gram(block->matrix, block->channel, users);
  for (int k = 0; k < users; k++) block->alone[k] = block->weights[k] * rate_of(block->snr[k]);

  const int is_few = K <= EXHAUSTIVE_USERS || users <= EXHAUSTIVE_USERS;
  if (is_few)
    choose_among_all_sets(block, users, streams);
  else
    choose_greedily(block, users, streams);

  const Rows all = {users, block->channel, block->beams, block->weights, block->powers, block->sinr};
  Vector power = is_few || users == streams ? precode(block, &all) : precode_served(block, users, streams);
  for (int k = 0; k < users; k++) block->rates[k] = rate_of(block->sinr[k]);
  power = keep_floor(block, users, power);

  const Vector gain = only(power > 2 * TINY, root_watts / SQRT(power));
  for (int m = 0; m < M; m++)
    for (int k = 0; k < users; k++) block->precoder[m * users + k] = stretched(conjugated(block->beams[k][m]), gain);
}

void risbeam_slot(const float *combined, const float *weights, float *precoder, float *sinr, float *workspace) {
  Block *const block = (Block *)aligned(workspace);
  to_lanes((Vector *)block->channel, combined, 1, 0, K * ROW);
  to_lanes(block->weights, weights, 1, 0, K);
  for (int k = 0; k < K; k++) whiten(block, k, 1);
  share_out(block, K);
  solve_block(block, K, K, 1);
  from_lanes(precoder, (const Vector *)block->precoder, 1, K * ROW);
  from_lanes(sinr, block->sinr, 1, K);
}
