/* Checks the networks and the whole controller against the bundle's test-vector.bin, which `TestVector` lays out.
 *
 * The stored results come from ONNX Runtime on the machine that made the bundle. Another processor rounds differently,
 * so results must be close to those, and need not be equal. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "risbeam.h"

enum {
  K = RISBEAM_USERS,
  M = RISBEAM_ANTENNAS,
  N = RISBEAM_ELEMENTS,
  E = RISBEAM_ESTIMATES,
  D = RISBEAM_DESIGNED_USERS,
  FRAME_F = RISBEAM_TESTED_FRAME_SUBBANDS,
  SLOT_F = RISBEAM_TESTED_SLOT_SUBBANDS
};

#define COUNT(array) (long)(sizeof(array) / sizeof *(array))
#define RATE_TOLERANCE 2e-3
#define ARRAY_TOLERANCE 0.05 /* of its norm. A rate is flat at its peak, so W and theta move more than it does */

/* Little-endian floats. */
typedef struct {
  struct {
    float direct[E * D * M * 2], cascaded[E * D * N * M * 2], weights[D], theta[N * 2];
#if RISBEAM_ESTIMATES == 1
    float precoder[M * D * 2], sinr[D];
#endif
  } bare_frame;
  struct {
    float combined[K * M * 2], weights[K], precoder[M * K * 2], sinr[K];
  } bare_slot;
#if RISBEAM_ESTIMATES == 1
  struct {
    float direct[FRAME_F * K * M * 2], ap_ris[FRAME_F * N * M * 2], ris_user[FRAME_F * K * N * 2], weights[FRAME_F * K];
    float theta[N * 2], states[N], precoder[FRAME_F * M * K * 2], rates[FRAME_F * K];
  } frame;
#endif
  struct {
    float combined[SLOT_F * K * M * 2], weights[SLOT_F * K], precoder[SLOT_F * M * K * 2], rates[SLOT_F * K];
  } slot;
  float checksum[2]; /* the upper and the lower half of the CRC-32 of all that comes before */
} TestVector;

static int is_within(const char *what, double error, double tolerance) {
  const int is_good = error <= tolerance; /* and not NaN */
  printf("%s: off by %.1e: %s\n", what, error, is_good ? "ok" : "WRONG");
  return is_good;
}

static int is_near(const char *what, const float *found, const float *expected, long count, double tolerance) {
  double difference = 0;
  double size = 0;
  for (long i = 0; i < count; i++) {
    difference += pow((double)found[i] - expected[i], 2);
    size += pow(expected[i], 2);
  }
  return is_within(what, sqrt(difference / size), tolerance);
}

static int gives_the_rate(const char *what, const float *weights, const float *found, const float *sinrs, int users) {
  double of_found = 0;
  double expected = 0;
  for (int k = 0; k < users; k++) {
    of_found += weights[k] * log1p(found[k]);
    expected += weights[k] * log1p(sinrs[k]);
  }
  return is_within(what, fabs(of_found / expected - 1), RATE_TOLERANCE);
}

static int is_intact(const TestVector *test) {
  const unsigned char *const bytes = (const unsigned char *)test;
  uint32_t crc = 0xffffffffu;
  for (size_t i = 0; i < offsetof(TestVector, checksum); i++) {
    crc ^= bytes[i];
    for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xedb88320u : crc >> 1;
  }
  const int is_good = test->checksum[0] == (float)(~crc >> 16) && test->checksum[1] == (float)(~crc & 0xffff);
  printf("checksum: %s\n", is_good ? "ok" : "WRONG, so the file is damaged");
  return is_good;
}

static int networks_pass(const TestVector *test) {
  static float theta[N * 2], precoder[M * K * 2], sinr[K], workspace[RISBEAM_WORKSPACE_FLOATS];
  const float *const weights = test->bare_frame.weights;
#if RISBEAM_ESTIMATES == 1
  risbeam_frame(test->bare_frame.direct, test->bare_frame.cascaded, weights, theta, precoder, sinr, workspace);
  const int is_good = gives_the_rate("bare frame, rate", weights, sinr, test->bare_frame.sinr, D);
#else
  risbeam_frame(test->bare_frame.direct, test->bare_frame.cascaded, weights, theta, workspace);
  const int is_good = is_near("bare frame, theta", theta, test->bare_frame.theta, N * 2, ARRAY_TOLERANCE);
#endif
  risbeam_slot(test->bare_slot.combined, test->bare_slot.weights, precoder, sinr, workspace);
  return gives_the_rate("bare slot, rate", test->bare_slot.weights, sinr, test->bare_slot.sinr, K) && is_good;
}

static int succeeds(const char *what, int status) {
  if (status != RISBEAM_OK) printf("%s: %s\n", what, risbeam_status_text(status));
  return status == RISBEAM_OK;
}

static const float two_bits[] = {1, 0, 0, 1, -1, 0, 0, -1};

#if RISBEAM_ESTIMATES == 1
/* An element that hardly matters may get another state, and so one in a hundred may differ. */
static int frame_passes(risbeam_controller *controller, const TestVector *test) {
  static float theta[N * 2], precoder[FRAME_F * M * K * 2], rates[FRAME_F * K];
  static uint16_t states[N];
  const int status =
      risbeam_update_frame_from_links(controller, K, FRAME_F, test->frame.direct, test->frame.ap_ris,
                                      test->frame.ris_user, test->frame.weights, theta, states, precoder, rates);
  if (!succeeds("frame", status)) return 0;
  int other_states = 0;
  int other_reflections = 0;
  for (int n = 0; n < N; n++) {
    const float *const expected = test->frame.theta + 2 * n;
    if (states[n] != test->frame.states[n]) other_states++;
    if (!(hypot(theta[2 * n] - expected[0], theta[2 * n + 1] - expected[1]) < 1e-6)) other_reflections++;
  }
  int is_good = is_within("frame, share of the states", (double)other_states / (int)N, 0.01);
  is_good &= is_within("frame, share of theta", (double)other_reflections / (int)N, 0.01);
  is_good &= is_near("frame, W", precoder, test->frame.precoder, COUNT(precoder), ARRAY_TOLERANCE);
  is_good &= is_near("frame, rates", rates, test->frame.rates, COUNT(rates), 5 * RATE_TOLERANCE);
  return is_good;
}
#endif

static int slot_passes(risbeam_controller *controller, const TestVector *test) {
  static float precoder[SLOT_F * M * K * 2], rates[SLOT_F * K];
  const int status =
      risbeam_update_slot(controller, K, SLOT_F, test->slot.combined, test->slot.weights, precoder, rates);
  if (!succeeds("slot", status)) return 0;
  const int is_good = is_near("slot, W", precoder, test->slot.precoder, COUNT(precoder), ARRAY_TOLERANCE);
  return is_near("slot, rates", rates, test->slot.rates, COUNT(rates), RATE_TOLERANCE) && is_good;
}

/* Prints a line for each check. It initialises the controller for its own use. */
static int passes_test_vector(risbeam_controller *controller, const char *path) {
  static TestVector test;
  FILE *const file = fopen(path, "rb");
  if (!file) {
    perror(path);
    return 0;
  }
  const int has_its_length = fread(&test, sizeof test, 1, file) == 1 && fgetc(file) == EOF;
  fclose(file);
  if (!has_its_length) {
    fprintf(stderr, "%s is not this bundle's test vector, which has %lu bytes\n", path, (unsigned long)sizeof test);
    return 0;
  }
  if (!is_intact(&test)) return 0;

  risbeam_options options;
  memset(&options, 0, sizeof options);
  options.power_dbm = 10;
  options.noise_dbm = -90;
  options.levels = two_bits;
  options.level_count = 4;
  if (!succeeds("init", risbeam_init(controller, &options))) return 0;
  int is_good = networks_pass(&test);
#if RISBEAM_ESTIMATES == 1
  is_good &= frame_passes(controller, &test);
#endif
  return slot_passes(controller, &test) && is_good;
}
