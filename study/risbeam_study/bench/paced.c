/* Times a compiled bundle's own calls beside zero forcing, with no Python:  paced CHANNELS_FILE PERIOD_US SLOTS
 * The file holds whitened channels, as complex floats [CHANNELS][F][K][M]. Slots start once a period, and the two
 * precoders take turns. Frames follow back to back. */
#define _POSIX_C_SOURCE 199309L
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, F = RISBEAM_SUBBANDS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS };
enum { CHANNELS = 4, FRAMES = 20 };

#include "zero_forcing.h"

static risbeam_controller controller __attribute__((aligned(64)));
static float combined[CHANNELS][F][K][M][2], ap_ris[F * N * M * 2], ris_user[F * K * N * 2];
static float theta[N * 2], rates[F * K];
static float of_risbeam[F][M][K][2], of_zero_forcing[F][M][SERVED][2];

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e6 * time.tv_sec + 1e-3 * time.tv_nsec;
}

static int rising(const void *a, const void *b) { return (*(const double *)a > *(const double *)b) * 2 - 1; }

static void report(const char *name, double *times, int count) {
  qsort(times, count, sizeof *times, rising);
  printf("%s: p50 %.1f, p99 %.1f, worst %.1f µs", name, times[count / 2], times[count * 99 / 100], times[count - 1]);
}

/* The mean over the band, for the first so many users. */
static double sum_rate(int users, float channel[F][K][M][2], float precoder[F][M][users][2]) {
  double sum = 0;
  for (int f = 0; f < F; f++)
    for (int k = 0; k < users; k++) {
      double signal = 0, others = 1;
      for (int i = 0; i < users; i++) {
        double complex gain = 0;
        for (int m = 0; m < M; m++)
          gain += CMPLX(channel[f][k][m][0], channel[f][k][m][1]) * CMPLX(precoder[f][m][i][0], precoder[f][m][i][1]);
        *(i == k ? &signal : &others) += creal(gain * conj(gain));
      }
      sum += log2(1 + signal / others);
    }
  return sum / F;
}

int main(int argc, char **argv) {
  FILE *const file = argc == 4 ? fopen(argv[1], "rb") : NULL;
  if (!file || fread(combined, sizeof combined, 1, file) != 1) return 2;
  const double period = atof(argv[2]);
  const int slots = atoi(argv[3]);
  double *const times[2] = {calloc(slots + FRAMES, sizeof(double)), calloc(slots, sizeof(double))};
  const risbeam_options options = {.power_dbm = 30, .noise_dbm = 30};
  int status = risbeam_init(&controller, &options);

  double due = now();
  for (int i = 0; i < 2 * slots; i++, due += period) {
    float(*const channel)[K][M][2] = combined[i / 2 % CHANNELS];
    while (now() < due) continue;
    const double began = now();
    if (i % 2)
      zero_forcing(channel, of_zero_forcing);
    else
      status |= risbeam_update_slot(&controller, K, F, (float *)channel, NULL, (float *)of_risbeam, rates);
    times[i % 2][i / 2] = now() - began;
  }

  double mean_rates[2] = {0, 0};
  for (int i = 0; i < CHANNELS; i++) {
    status |= risbeam_update_slot(&controller, K, F, (float *)combined[i], NULL, (float *)of_risbeam, rates);
    zero_forcing(combined[i], of_zero_forcing);
    mean_rates[0] += sum_rate(K, combined[i], of_risbeam) / CHANNELS;
    mean_rates[1] += sum_rate(SERVED, combined[i], of_zero_forcing) / CHANNELS;
  }
  for (int i = 0; i < 2; i++) {
    report(i ? "zero forcing" : "slot", times[i], slots);
    printf(", %.2f bit/s/Hz\n", mean_rates[i]);
  }

  for (size_t i = 0; i < sizeof ap_ris / sizeof *ap_ris; i++) ap_ris[i] = (20.0 * rand() / RAND_MAX - 10) / N;
  for (size_t i = 0; i < sizeof ris_user / sizeof *ris_user; i++) ris_user[i] = 2.0 * rand() / RAND_MAX - 1;
  for (int i = 0; i < FRAMES; i++) {
    const double began = now();
    status |= risbeam_update_frame_from_links(&controller, K, F, (float *)combined[i % CHANNELS], ap_ris, ris_user,
                                              NULL, theta, NULL, (float *)of_risbeam, rates);
    times[0][i] = now() - began;
  }
  report("frame", times[0], FRAMES);
  printf("\n");
  return status;
}
