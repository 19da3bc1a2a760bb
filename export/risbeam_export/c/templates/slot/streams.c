/* ---- Users with several antennas, as a step before the slot and a step after it ----
 *
 * Before, each user's rows become its eigenmodes, which the slot takes for users of one antenna. After, the user
 * decodes all its streams together. */
#pragma once

#include "eigenmodes.c"
#include "floors.c"
#include "kernel.c"
#include "receivers.c"
#include "reception.c"

/* Back to the true SNRs and weights, on which it depends whom to serve alone, and on how many modes. */
static void restore_channel(Block *block, Phasor (*modes)[M], const Terminals *t) {
  for (int k = 0; k < t->rows; k++) {
    const Vector gain = PICK(block->is_moved, block->restoring[k], ALL(1.0f));
    for (int m = 0; m < M; m++) modes[k][m] = stretched(modes[k][m], gain);
    block->weights[k] = PICK(block->is_moved, block->true_weights[k], block->weights[k]);
  }
}

/* From the block's channel, SNRs and weights to its W and each user's rate. A lane costs even if unused. */
static void design_block(Block *block, const Terminals *t, int subbands, int max_streams, float root_watts) {
  (void)subbands;
  if (is_single(t)) {
    solve_block(block, t->rows, max_streams, root_watts);
    return;
  }
  for (int u = 0; u < t->users; u++) find_eigenmodes(block, t->first[u], antennas_of(t, u));
  solve_block(block, t->rows, max_streams, 1);
  beams_from_precoder(block, t->rows, 1);
  find_rates(block, block->channel, t);
  Phasor(*modes)[M] = block->channel;
#if RECEIVER_ROUNDS
  if (SPARSE_ARRAY * t->rows > M) {
    improve_receivers(block, t, max_streams);
    modes = block->receivers.modes;
  }
#endif
  if (any(block->is_moved)) {
    restore_channel(block, modes, t);
    beams_from_precoder(block, t->rows, 1);
    find_rates(block, modes, t);
  }
  keep_water_filling(block, modes, t, max_streams);
  for (int i = 0; i < M * t->rows; i++) block->precoder[i] = stretched(block->precoder[i], ALL(root_watts));
}
