/* A small control loop for a 1-bit surface: estimates in, packed states out. It exits with 0 if all went well.
 *
 *   cc -O2 -march=native -ffp-contract=fast -fno-math-errno example.c risbeam.c -lm -o example
 *   ./example test-vector.bin
 *
 * With that file, it first checks the networks against the bundle's test vector.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS, E = RISBEAM_ESTIMATES, FRAMES = 3, SLOTS = 4 };

/* ---- A stand-in for the radio, on one subband. A stack has its own. ---- */

static float air[K][N][M][2];
static unsigned char surface[(N + 7) / 8]; /* one bit for each element, the first in the highest bit */

static float noise(float size) {
  static uint32_t seed = 1;
  seed = seed * 1664525u + 1013904223u;
  return size * ((float)seed / 2147483648.0f - 1);
}

static void estimate_cascaded(float *cascaded) {
  memcpy(cascaded, air, sizeof air);
  for (int i = 0; i < K * N * M * 2; i++) cascaded[i] += noise(1e-7f);
}

static void estimate_combined(float *combined) {
  memset(combined, 0, sizeof(float) * K * M * 2);
  for (int k = 0; k < K; k++)
    for (int n = 0; n < N; n++) {
      const float reflection = surface[n / 8] >> (7 - n % 8) & 1 ? -1.0f : 1.0f;
      for (int i = 0; i < M * 2; i++) combined[k * M * 2 + i] += reflection * air[k][n][i / 2][i % 2];
    }
}

/* ---- The loop ---- */

static int control(void) {
  static risbeam_controller controller;
  static float cascaded[K * N * M * 2], combined[K * M * 2], theta[N * 2], precoder[M * K * 2], rates[K];
  static uint16_t states[N];
  static const float levels[] = {1, 0, -1, 0}; /* the reflection in each state, as measured */

  risbeam_options options;
  memset(&options, 0, sizeof options);
  options.power_dbm = 20;
  options.noise_dbm = -90;
  options.hold = 0.02f;
  options.levels = levels;
  options.level_count = 2;
  int status = risbeam_init(&controller, &options);

  for (int frame = 0; frame < FRAMES && !status; frame++) {
    estimate_cascaded(cascaded);
    status = risbeam_update_frame(&controller, K, 1, NULL, cascaded, NULL, theta, states, precoder, rates);
    memset(surface, 0, sizeof surface);
    for (int n = 0; n < N; n++) surface[n / 8] |= (unsigned char)(states[n] << (7 - n % 8));

    double sum = 0;
    for (int slot = 0; slot < SLOTS && !status; slot++) {
      estimate_combined(combined);
      status = risbeam_update_slot(&controller, K, 1, combined, NULL, precoder, rates);
      for (int k = 0; k < K; k++) sum += rates[k] / SLOTS;
    }
    printf("frame %d: %.2f bit/s/Hz with states ", frame, sum);
    for (size_t i = 0; i < sizeof surface; i++) printf("%02x", surface[i]);
    printf(": %s\n", risbeam_status_text(status));
  }
  return status;
}

/* ---- The test vector, through the bare networks ---- */

enum { D = RISBEAM_DESIGNED_USERS };

static struct {
  float direct[E * D * M * 2], cascaded[E * D * N * M * 2], weights[D], theta[N * 2];
#if RISBEAM_ESTIMATES == 1
  float precoder[M * D * 2], sinr[D];
#endif
  float combined[K * M * 2], slot_weights[K], slot_precoder[M * K * 2], slot_sinr[K];
} test;

static double rate(const float *weights, const float *sinrs, int users) {
  double sum = 0;
  for (int k = 0; k < users; k++) sum += weights[k] * log2(1.0 + sinrs[k]);
  return sum;
}

static int agrees(const char *what, double found, double expected) {
  printf("%s: %.4f, expected %.4f\n", what, found, expected);
  return fabs(found - expected) <= 2e-3 * expected;
}

static int passes_test_vector(void) {
  static float theta[N * 2], precoder[M * K * 2], sinr[K], workspace[RISBEAM_WORKSPACE_FLOATS];
#if RISBEAM_ESTIMATES == 1
  risbeam_frame(test.direct, test.cascaded, test.weights, theta, precoder, sinr, workspace);
  const int good = agrees("frame rate", rate(test.weights, sinr, D), rate(test.weights, test.sinr, D));
#else
  risbeam_frame(test.direct, test.cascaded, test.weights, theta, workspace);
  double alignment = 0;
  for (int i = 0; i < N * 2; i++) alignment += theta[i] * test.theta[i] / N;
  const int good = agrees("frame alignment", alignment, 1);
#endif
  risbeam_slot(test.combined, test.slot_weights, precoder, sinr, workspace);
  return agrees("slot rate", rate(test.slot_weights, sinr, K), rate(test.slot_weights, test.slot_sinr, K)) && good;
}

int main(int argc, char **argv) {
  if (argc > 1) {
    FILE *file = fopen(argv[1], "rb");
    if (!file || fread(&test, sizeof test, 1, file) != 1) {
      fprintf(stderr, "usage: example [test-vector.bin]\n");
      return 2;
    }
    fclose(file);
    if (!passes_test_vector()) return 1;
  }
  for (int i = 0; i < K * N * M * 2; i++) air[i / (N * M * 2)][i / (M * 2) % N][i / 2 % M][i % 2] = noise(1e-6f);
  return E == 1 && control(); /* a model for several estimates has no controller for its frames */
}
