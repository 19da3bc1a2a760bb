/* A small control loop for a 1-bit surface: estimates in, packed states out. It exits with 0 if all went well.
 *
 *   cc -O2 -march=native -ffp-contract=fast -fno-math-errno example.c risbeam.c -lm -o example
 *   ./example test-vector.bin
 *
 * With that file, it first checks the whole controller against the bundle's test vector.
 */
#include <stdio.h>
#include <string.h>

#include "risbeam.h"
#include "selftest.h" /* which names the sizes K, M, N and E */

enum { FRAMES = 3, SLOTS = 4 };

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

static risbeam_controller controller;

static int control(void) {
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

int main(int argc, char **argv) {
  if (argc > 1 && !passes_test_vector(&controller, argv[1])) return 1;
  for (int i = 0; i < K * N * M * 2; i++) air[i / (N * M * 2)][i / (M * 2) % N][i / 2 % M][i % 2] = noise(1e-6f);
  return E == 1 && control(); /* a model for several estimates has no controller for its frames */
}
