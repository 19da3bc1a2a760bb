/* ---- A power limit on each antenna, as a loop around the slot ----
 *
 * An antenna's load is its mean power over the band, against its limit of P / M. Each antenna has a price. The slot is
 * solved for H over the prices' roots, and W's rows are divided by them too. An overloaded antenna's price then rises.
 * One beam with the same power on every antenna is the floor.
 */
#pragma once

#include "memory.c"
#include "scoring.c"
#include "slot.c"

#if CHOOSES_USERS
/* Writes a block's W of unit power under these discounts [M], and adds each antenna's power to `powers`. */
static void serve_priced_block(Controller *c, const Band *band, const float *discounts, double *powers) {
  Block *const block = (Block *)aligned(c->block);
  const int rows = c->terminals.rows;
  Vector total_weight;
  load_block(c, block, band, &total_weight);
  for (int k = 0; k < rows; k++) {
    for (int m = 0; m < M; m++) block->channel[k][m] = stretched(block->channel[k][m], ALL(discounts[m]));
    block->snr[k] = total_power(block->channel[k], M);
  }
  design_block(block, &c->terminals, band->subbands, c->kept.max_streams, 1);

  Vector of_antenna[M];
  Vector total = ALL(TINY);
  for (int m = 0; m < M; m++) {
    of_antenna[m] = discounts[m] * discounts[m] * total_power(block->precoder + m * rows, rows);
    total += of_antenna[m];
  }
  const Vector share = only(lane_numbers() < band->subbands, 1.0f / total);
  const Vector gain = SQRT(share);
  for (int m = 0; m < M; m++) {
    powers[m] += SUM(share * of_antenna[m]);
    for (int i = m * rows; i < (m + 1) * rows; i++)
      block->precoder[i] = stretched(block->precoder[i], discounts[m] * gain);
  }
  from_lanes(band->precoder, (const Vector *)block->precoder, band->subbands, rows * ROW);
}

/* Writes the band's W of unit power under these prices, and its loads. Returns the highest load. */
static double serve_priced(Controller *c, const Band *band, const double *prices, double *loads) {
  float discounts[M];
  for (int m = 0; m < M; m++) {
    discounts[m] = (float)(1 / sqrt(prices[m]));
    loads[m] = 0;
  }
  for (long f = 0; f < band->subbands; f += LANES) {
    const Band block = block_from(&c->terminals, band, f);
    serve_priced_block(c, &block, discounts, loads);
  }
  double peak = 0;
  for (int m = 0; m < M; m++) {
    loads[m] *= (double)M / band->subbands;
    peak = larger(loads[m], peak);
  }
  return peak;
}

/* How far the prices move in a round. */
typedef struct {
  double pace;      /* a lone user's loads go as 1 / price^2, so for it 0.5 settles the prices in one round */
  double excess[M]; /* each antenna's load less 1, in the round before */
} Stride;

static void raise_prices(double *prices, const double *loads, Stride *stride) {
  const double least_load = smaller(SLACK_PRICE * (1 - sum_of(loads, M) / M), 1);
  double along = 0;
  double before = 0;
  for (int m = 0; m < M; m++) {
    const double excess = larger(loads[m], least_load) - 1;
    along += excess * stride->excess[m];
    before += stride->excess[m] * stride->excess[m];
    stride->excess[m] = excess;
  }
  if (along < -OVERSHOOT * before) stride->pace /= 2;
  for (int m = 0; m < M; m++) {
    const double load = 1 + stride->excess[m];
    prices[m] *= stride->pace == 0.5 ? sqrt(load) : pow(load, stride->pace); /* the root is far quicker */
  }
  const double mean = sum_of(prices, M) / M;
  for (int m = 0; m < M; m++) prices[m] = larger(prices[m] / mean, LEAST_PRICE);
}

/* Sets the weights of the rounds after the first. Users who came and went would keep the prices from settling. */
static void keep_to_served(const Controller *c, const Band *band, float *served_weights) {
  const Terminals *const t = &c->terminals;
  for (long f = 0; f < band->subbands; f++) {
    const Beams beams = beams_of(band->precoder + f * t->rows * ROW, t->rows);
    float kept[K] = {0};
    for (int j = 0; j < beams.count; j++) {
      const int u = t->owner[beams.column[j]];
      kept[u] = (float)weight_at(band->weights, f * band->weights_step + u);
    }
    copy_floats(served_weights + f * t->users, kept, t->users);
  }
}

/* The round with the lowest peak load so far. Each new round writes its W to `other`, so none is ever copied. */
typedef struct {
  Band band, other;
  double loads[M], peak;
} Balanced;

static void balance(Controller *c, Balanced *best, float *served_weights, double *prices) {
  const int rounds = best->band.subbands > NARROW_BAND ? PRICE_ROUNDS : 2 * PRICE_ROUNDS;
  double loads[M];
  Stride stride = {0.5, {0}};
  for (int round = 0; round < rounds; round++) {
    const Band tried = best->other;
    Band weighted = tried;
    if (round > 0) weighted.weights = served_weights;
    const double peak = serve_priced(c, &weighted, prices, loads);
    if (round == 0 || peak < best->peak) {
      best->other = best->band;
      best->band = tried;
      best->peak = peak;
      memcpy(best->loads, loads, sizeof loads);
    }
    if (peak <= 1) break;
    if (round == 0) keep_to_served(c, &tried, served_weights);
    raise_prices(prices, loads, &stride);
  }
}

/* to = a W of unit power in sqrt(watt), with each antenna turned down by its overload [M]. They may be one array.
 * It goes block by block, to stay in the cache.
 * There is no array of the gains, as GCC 12 misaligns one under AVX-512 where M is 6 or 10. */
static void turn_down(const Controller *c, float *to, const float *from, int subbands, const double *overloads) {
  const long length = 2 * c->terminals.rows;
  for (int first = 0; first < subbands; first += LANES) {
    const int end = least_of(first + LANES, subbands);
    for (int m = 0; m < M; m++) {
      const double gain = HEADROOM * c->powers.root_watts / sqrt(larger(overloads[m], 1));
      for (long f = first; f < end; f++) scale(to + (f * M + m) * length, from + (f * M + m) * length, length, gain);
    }
  }
}

/* Sets the rates of the W that a block has. Returns the sum of their weighted sums. */
static double rate_block(Controller *c, const Band *band) {
  Block *const block = (Block *)aligned(c->block);
  const Terminals *const t = &c->terminals;
  Vector total_weight;
  const Mask is_true = load_block(c, block, band, &total_weight);
  to_lanes((Vector *)block->precoder, band->precoder, band->subbands, t->rows * ROW, t->rows * ROW);
  beams_from_precoder(block, t->rows, (float)(HEADROOM / c->powers.root_watts));
  find_rates(block, block->channel, t);
  return report_rates(c, block, band, is_true, total_weight, AS_IT_IS);
}

/* Writes a block's W of one even beam, and its rates. Returns the sum of their weighted sums. */
static double serve_even_block(Controller *c, const Band *band) {
  Block *const block = (Block *)aligned(c->block);
  const Terminals *const t = &c->terminals;
  Vector total_weight;
  const Mask is_true = load_block(c, block, band, &total_weight);
  if (any(block->is_moved)) restore_channel(block, block->channel, t);
  send_even_beam(block, t, (float)(HEADROOM * c->powers.root_watts));
  from_lanes(band->precoder, (const Vector *)block->precoder, band->subbands, t->rows * ROW);
  return report_rates(c, block, band, is_true, total_weight, AS_IT_IS);
}

/* Takes the spare buffer's design if its mean weighted sum rate is the higher. Returns that of the band. */
static double with_better_spare(const Terminals *t, const Band *band, const Band *spare, double of_band,
                                double of_spare) {
  if (of_band >= of_spare) return of_band;
  copy_floats(band->precoder, spare->precoder, (long)band->subbands * t->rows * ROW);
  copy_floats(band->rates, spare->rates, (long)band->subbands * t->users);
  return of_spare;
}

/* The same band, with its W and rates in `room`, which moves on past them. */
static Band spare_of(const Terminals *t, const Band *band, float **room) {
  Band spare = *band;
  spare.precoder = *room;
  spare.rates = spare.precoder + (long)band->subbands * t->rows * ROW;
  *room = spare.rates + (long)band->subbands * t->users;
  return spare;
}

HELPER void for_each_antenna(double *values, double value) {
  for (int m = 0; m < M; m++) values[m] = value;
}

/* Chooses the users at these prices, and moves the prices on. Writes the band's W and rates, and returns their mean. */
static double serve_pass(Controller *c, const Band *band, const Band *spare, float *served_weights, double *prices) {
  Balanced best = {*spare, *band, {0}, 0};
  balance(c, &best, served_weights, prices);
  double peaks[M];
  for_each_antenna(peaks, best.peak);

  /* What overload is left goes by turning all antennas down, which keeps the nulls, or only those that are over. */
  turn_down(c, best.other.precoder, best.band.precoder, band->subbands, peaks);
  turn_down(c, best.band.precoder, best.band.precoder, band->subbands, best.loads);
  const double wsr = mean_over_blocks(c, band, rate_block);
  return with_better_spare(&c->terminals, band, spare, wsr, mean_over_blocks(c, spare, rate_block));
}

/* Writes the W for the total power, with all antennas turned down alike, and its rates. Returns their mean. */
static double serve_unpriced(Controller *c, const Band *band) {
  double prices[M], loads[M];
  for_each_antenna(prices, 1);
  const double peak = serve_priced(c, band, prices, loads);
  for_each_antenna(loads, peak);
  turn_down(c, band->precoder, band->precoder, band->subbands, loads);
  return mean_over_blocks(c, band, rate_block);
}

/* Uneven prices can spoil the nulls. */
static int are_uneven(const double *prices) {
  double lowest = prices[0];
  double highest = prices[0];
  for (int m = 1; m < M; m++) {
    lowest = smaller(prices[m], lowest);
    highest = larger(prices[m], highest);
  }
  return highest > EVEN_PRICES * lowest;
}

/* As `serve_band`, with no load above 1. `room` holds two more Ws and three more sets of rates. */
static double serve_limited(Controller *c, const Band *band, float *room) {
  const Terminals *const t = &c->terminals;
  const Band spare = spare_of(t, band, &room);
  const Band later = spare_of(t, band, &room);
  double prices[M];
  for_each_antenna(prices, 1);
  double wsr = serve_pass(c, band, &spare, room, prices);
  const int passes = PRICE_ROUNDS >= SETTLING_ROUNDS ? PASSES : 1;
  for (int pass = 1; pass < passes; pass++)
    wsr = with_better_spare(t, band, &later, wsr, serve_pass(c, &later, &spare, room, prices));
  wsr = with_better_spare(t, band, &spare, wsr, mean_over_blocks(c, &spare, serve_even_block));
  if (are_uneven(prices)) wsr = with_better_spare(t, band, &spare, wsr, serve_unpriced(c, &spare));
  return wsr;
}
#endif
