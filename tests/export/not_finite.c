/* NaN and infinity in each argument must be refused. This file is built without the flags that are under test. */
#include <assert.h>
#include <math.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS };
static risbeam_controller controller;
static float combined[2 * K * M], cascaded[2 * K * N * M], weights[K], theta[2 * N], precoder[2 * M * K], rates[K];

static int slot(void) { return risbeam_update_slot(&controller, K, 1, combined, weights, precoder, rates); }
static int frame(void) {
  return risbeam_update_frame(&controller, K, 1, combined, cascaded, weights, theta, NULL, precoder, rates);
}

static void refuses(float bad) {
  const float levels[4] = {1, 0, bad, 0};
  const risbeam_options options[] = {
      {.power_dbm = bad}, {.noise_dbm = bad}, {.hold = bad}, {.levels = levels, .level_count = 2}};
  for (int i = 0; i < 4; i++) assert(risbeam_init(&controller, &options[i]));
  assert(risbeam_set_powers(&controller, bad, 0, NULL) == RISBEAM_BAD_POWER);

  combined[1] = bad;
  assert(slot() == RISBEAM_BAD_CHANNEL && frame() == RISBEAM_BAD_CHANNEL);
  combined[1] = 0;
  cascaded[5] = bad;
  assert(frame() == RISBEAM_BAD_CHANNEL);
  cascaded[5] = 0;
  weights[1] = bad;
  assert(slot() == RISBEAM_BAD_WEIGHTS && frame() == RISBEAM_BAD_WEIGHTS);
  weights[1] = 0;
}

int main(void) {
  const risbeam_options options = {0};
  combined[0] = cascaded[0] = weights[0] = 1;
  assert(!risbeam_init(&controller, &options) && !slot() && !frame());
  refuses(NAN);
  refuses(INFINITY);
  return 0;
}
