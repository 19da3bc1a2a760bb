/* ---- The slot of a model that brings its own: the graph, which serves all K users ---- */
#pragma once

#include "../networks.h"
#include "block.c"

/* With most lanes empty, the graph for one subband is quicker. It works in the lanes' own memory. */
static void solve_lane(Block *block, int lane) {
  float *const combined = block->workspace;
  float *const precoder = combined + K * ROW;
  float weights[K], sinr[K];
  for (int i = 0; i < K * ROW; i++) combined[i] = ((const Vector *)block->channel)[i][lane];
  for (int k = 0; k < K; k++) weights[k] = block->weights[k][lane];
  risbeam_slot(combined, weights, precoder, sinr, precoder + K * ROW);
  for (int i = 0; i < K * ROW; i++) ((Vector *)block->precoder)[i][lane] = precoder[i];
  for (int k = 0; k < K; k++) block->sinr[k][lane] = sinr[k];
}

/* From the block's channel and weights to its W, SINRs and rates. */
static void design_block(Block *block, const Terminals *t, int subbands, int max_streams, float root_watts) {
  const int users = t->users;
  (void)max_streams; /* risbeam_init refuses one that could bind */
  for (int k = users; k < K; k++) {
    memset(block->channel[k], 0, sizeof block->channel[k]);
    block->weights[k] = ALL(0.0f);
  }
  if (4 * subbands > LANES) {
    slot_in_lanes((const float *)block->channel, (const float *)block->weights, (float *)block->precoder,
                  (float *)block->sinr, block->workspace);
  } else {
    memset(block->precoder, 0, sizeof block->precoder);
    for (int lane = 0; lane < subbands; lane++) solve_lane(block, lane);
  }

  for (int k = 0; k < users; k++) block->rates[k] = rate_of(block->sinr[k]);
  const Vector gain = root_watts / SQRT(MAX(total_power(block->precoder, M * K), ALL(1.0f)));
  for (int m = 0; m < M; m++)
    for (int k = 0; k < users; k++) block->precoder[m * users + k] = stretched(block->precoder[m * K + k], gain);
}
