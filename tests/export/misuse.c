/* Calls the C controller with every kind of bad argument, and with good ones at the edges. Each array is allocated at
 * its exact size, so that a sanitizer sees any access past it. */
#include <assert.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, F = RISBEAM_SUBBANDS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS };

static risbeam_controller *controller;
static float *direct, *cascaded, *ap_ris, *ris_user, *weights, *theta, *precoder, *rates;
static uint16_t states[N];

static float *filled(float *old, int count, float size) {
  float *array = realloc(old, sizeof(float) * count);
  for (int i = 0; i < count; i++) array[i] = size * (float)rand() / (float)RAND_MAX;
  return array;
}

static void draw(int users, int subbands, float size) {
  direct = filled(direct, subbands * users * M * 2, size);
  cascaded = filled(cascaded, subbands * users * N * M * 2, size);
  ap_ris = filled(ap_ris, subbands * N * M * 2, size);
  ris_user = filled(ris_user, subbands * users * N * 2, 1);
  weights = filled(weights, subbands * users, 1);
  theta = filled(theta, N * 2, 0);
  precoder = filled(precoder, subbands * M * users * 2, 0);
  rates = filled(rates, subbands * users, 0);
}

static int frame(int users, int subbands) {
  return risbeam_update_frame(controller, users, subbands, direct, cascaded, weights, theta, states, precoder, rates);
}

static int from_links(int users, int subbands) {
  return risbeam_update_frame_from_links(controller, users, subbands, direct, ap_ris, ris_user, weights, theta, states,
                                         precoder, rates);
}

static int slot(int users, int subbands) {
  return risbeam_update_slot(controller, users, subbands, direct, weights, precoder, rates);
}

static void serve_the_edges(void) {
  static const float sizes[] = {0, 1e-42f, 1e-20f, 1e-4f, 1e24f};
  for (int i = 0; i < 10; i++) {
    const int users = 1 + i % K, subbands = i % 2 ? F : 1;
    draw(users, subbands, sizes[i % 5]);
    if (subbands > 1) memset(weights, 0, sizeof(float) * users * (i % 4 == 1 ? subbands - 1 : 1));
    assert(frame(users, subbands) == (RISBEAM_ESTIMATES == 1 ? RISBEAM_OK : RISBEAM_UNSUPPORTED));
    for (int n = 0; n < N * 2; n++) assert(isfinite(theta[n]));
    assert(from_links(users, subbands) == (RISBEAM_ESTIMATES == 1 ? RISBEAM_OK : RISBEAM_UNSUPPORTED));
    for (int n = 0; n < N * 2; n++) assert(isfinite(theta[n]));
    assert(slot(users, subbands) == RISBEAM_OK);
    for (int j = 0; j < subbands * M * users * 2; j++) assert(isfinite(precoder[j]));
    for (int j = 0; j < subbands * users; j++) assert(isfinite(rates[j]));
  }
}

static void refuse_bad_updates(void) {
  static const int sizes[][2] = {{0, 1}, {-1, 1}, {K + 1, 1}, {INT_MAX, INT_MAX}, {1, 0}, {1, F + 1}, {1, INT_MIN}};
  draw(K, F, 1e-4f);
  for (int i = 0; i < 7; i++)
    assert(frame(sizes[i][0], sizes[i][1]) == RISBEAM_BAD_SIZE && slot(sizes[i][0], sizes[i][1]) == RISBEAM_BAD_SIZE);

  float **const needed[] = {&cascaded, &theta, &precoder, &rates};
  for (int i = 0; i < 4; i++) {
    float *const array = *needed[i];
    *needed[i] = NULL;
    assert(frame(K, F) == RISBEAM_NULL_ARGUMENT && (i < 2 || slot(K, F) == RISBEAM_NULL_ARGUMENT));
    *needed[i] = array;
  }
  assert(risbeam_update_slot(controller, K, F, NULL, weights, precoder, rates) == RISBEAM_NULL_ARGUMENT);
  assert(risbeam_update_slot(NULL, K, F, direct, weights, precoder, rates) == RISBEAM_NULL_ARGUMENT);

  const float bad[] = {NAN, INFINITY, -3e38f};
  float *const last[] = {direct + F * K * M * 2 - 1, cascaded + F * K * N * M * 2 - 1, weights + F * K - 1};
  for (int i = 0; i < 9; i++) {
    const int status = i / 3 == 2 ? RISBEAM_BAD_WEIGHTS : RISBEAM_BAD_CHANNEL;
    *last[i / 3] = bad[i % 3];
    assert(frame(K, F) == status || RISBEAM_ESTIMATES > 1);
    assert(i / 3 == 1 || slot(K, F) == status);
    *last[i / 3] = 1e-4f;
  }
  memset(weights, 0, sizeof(float) * F * K);
  assert(frame(K, F) == RISBEAM_BAD_WEIGHTS);
  for (int i = 0; i < F * K; i++) assert(!rates[i] && !precoder[i] && !theta[i % N]);
}

static void refuse_bad_links(void) {
  draw(K, F, 1e-4f);
  assert(from_links(K + 1, F) == RISBEAM_BAD_SIZE && from_links(K, F + 1) == RISBEAM_BAD_SIZE);
  float **const links[] = {&ap_ris, &ris_user};
  float *const last[] = {ap_ris + F * N * M * 2 - 1, ris_user + F * K * N * 2 - 1};
  const float bad[] = {NAN, INFINITY, 1e32f};
  for (int i = 0; i < 2; i++) {
    float *const link = *links[i];
    *links[i] = NULL;
    assert(from_links(K, F) == RISBEAM_NULL_ARGUMENT);
    *links[i] = link;
    for (int j = 0; j < 3; j++) {
      *last[i] = bad[j];
      assert(from_links(K, F) == RISBEAM_BAD_CHANNEL || RISBEAM_ESTIMATES > 1);
    }
    *last[i] = 1e-4f;
  }
  weights[0] = -1;
  assert(from_links(K, F) == RISBEAM_BAD_WEIGHTS);
  for (int i = 0; i < F * K; i++) assert(!rates[i] && !precoder[i] && !theta[i % N]);
}

static void refuse_bad_options(void) {
  const float equal[] = {1, 0, 1, 0}, broken[] = {1, 0, NAN, 0}, noise[K] = {NAN};
  const uint16_t groups[N] = {N};
  const risbeam_options bad[] = {
      {.power_dbm = NAN},
      {.noise_dbm = -INFINITY},
      {.user_noise_dbm = noise},
      {.hold = -1},
      {.max_streams = -1},
      {.user_antennas = -1},
      {.user_antennas = 9},
      {.hold = NAN},
      {.level_count = 2},
      {.levels = equal},
      {.groups = groups},
      {.levels = equal, .level_count = 2},
      {.levels = broken, .level_count = 2},
      {.levels = equal, .level_count = INT_MAX},
  };
  risbeam_controller *const before = memcpy(malloc(sizeof *before), controller, sizeof *before);
  for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) assert(risbeam_init(controller, bad + i));
  assert(risbeam_init(controller, NULL) && risbeam_init(NULL, bad) && risbeam_reset(NULL));
  assert(risbeam_set_powers(controller, 1e9f, 0, NULL) == RISBEAM_BAD_POWER);
  assert(!memcmp(before, controller, sizeof *before));
  free(before);
}

/* Users of two antennas and of one, under the antennas' limit. Only a DualNet serves them. */
static void serve_antennas(void) {
  const risbeam_options options = {.power_dbm = 30, .max_streams = 2, .user_antennas = 2, .per_antenna = 1};
  const int status = risbeam_init(controller, &options);
  assert(status == (RISBEAM_ESTIMATES == 1 ? RISBEAM_OK : RISBEAM_BAD_ANTENNAS));
  if (status) return;
  draw(3, F, 1);
  assert(slot(K, F) == RISBEAM_BAD_SIZE);

  const int counts[] = {2, 1};
  const int too_many[] = {K, 1};
  const int none[] = {1, 0};
  assert(risbeam_set_user_antennas(controller, 2, NULL) == RISBEAM_NULL_ARGUMENT);
  assert(risbeam_set_user_antennas(controller, INT_MAX, counts) == RISBEAM_BAD_SIZE);
  assert(risbeam_set_user_antennas(controller, 2, too_many) == RISBEAM_BAD_ANTENNAS);
  assert(risbeam_set_user_antennas(controller, 2, none) == RISBEAM_BAD_ANTENNAS);
  assert(risbeam_set_user_antennas(controller, 2, counts) == RISBEAM_OK);
  assert(slot(3, F) == RISBEAM_BAD_SIZE);
  weights = filled(weights, F * 2, 1);
  rates = filled(rates, F * 2, 0);
  assert(frame(2, F) == RISBEAM_OK && slot(2, F) == RISBEAM_OK);
  for (int m = 0; m < M; m++) {
    double power = 0;
    for (int f = 0; f < F; f++)
      for (int i = 0; i < 6; i++) power += pow(precoder[(f * M + m) * 6 + i], 2) / F;
    assert(power > 0.5 / M && power <= 1.0 / M);
  }
}

int main(void) {
  controller = calloc(1, sizeof *controller);
  draw(1, 1, 1);
  assert(slot(1, 1) == RISBEAM_NOT_READY && frame(1, 1) == RISBEAM_NOT_READY);

  float *const levels = filled(NULL, 2 * RISBEAM_MAX_LEVELS, 1);
  const uint16_t groups[N] = {N - 1, 3};
  const risbeam_options good[] = {
      {.power_dbm = 20, .noise_dbm = -90, .hold = 0.1f},
      {.power_dbm = -500, .noise_dbm = 500, .levels = levels, .level_count = 2, .groups = groups},
      {.power_dbm = 500, .noise_dbm = -500, .levels = levels, .level_count = RISBEAM_MAX_LEVELS, .hold = 1},
  };
  for (int i = 0; i < 3; i++) {
    assert(risbeam_init(controller, good + i) == RISBEAM_OK);
    serve_the_edges();
    refuse_bad_updates();
    refuse_bad_links();
    refuse_bad_options();
  }
  serve_antennas();
  for (int status = -1; status < 20; status++) assert(strlen(risbeam_status_text(status)));
  free(levels);
  return 0;
}
