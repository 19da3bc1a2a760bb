/* Times frames and slots side by side, each at its own pace and in its own thread, at the compiled sizes.
 *
 *   cc -O2 -march=native -ffp-contract=fast -fno-math-errno timing.c risbeam.c -lm -pthread -o timing
 *   ./timing FRAME_PERIOD_US SLOT_PERIOD_US FRAMES [BITS]
 *
 * A call misses if it ends after the next one is due. It is slow if it would have missed even with no late start. The
 * channels are random, and the phases are continuous unless BITS is given. Use taskset to choose the cores.
 */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, F = RISBEAM_SUBBANDS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS };
enum { MOST_CALLS = 10000000, MOST_BITS = 8, SPIN_US = 200 /* the end of a wait is spun, as sleep overshoots */ };

typedef struct Schedule Schedule;
struct Schedule {
  const char *name;
  int (*update)(Schedule *);
  double start, period; /* in µs */
  long calls;
  int subbands, status;
  double *latencies, *delays;
  risbeam_controller *controller;
  float *precoder, *rates;
};

static float *direct, *ap_ris, *ris_user;

static void *allocated(size_t count, size_t size) {
  void *const memory = calloc(count, size);
  if (memory) return memory;
  fprintf(stderr, "out of memory\n");
  exit(1);
}

static float *random_gains(size_t count, float size) {
  float *const gains = (float *)allocated(2 * count, sizeof(float));
  for (size_t i = 0; i < 2 * count; i++) gains[i] = size * (2 * (float)rand() / (float)RAND_MAX - 1);
  return gains;
}

static int frame(Schedule *s) {
  static float theta[N * 2];
  static uint16_t states[N];
  return risbeam_update_frame_from_links(s->controller, K, s->subbands, direct, ap_ris, ris_user, NULL, theta, states,
                                         s->precoder, s->rates);
}

static int slot(Schedule *s) {
  return risbeam_update_slot(s->controller, K, s->subbands, direct, NULL, s->precoder, s->rates);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e6 * (double)time.tv_sec + 1e-3 * (double)time.tv_nsec;
}

static void wait_until(double due) {
  const double seconds = (due - now() - (int)SPIN_US) / 1e6;
  if (seconds > 0) {
    const struct timespec pause = {(time_t)seconds, (long)(1e9 * (seconds - floor(seconds)))};
    nanosleep(&pause, NULL);
  }
  while (now() < due) continue;
}

static void *keep_to(void *schedule) {
  Schedule *const s = (Schedule *)schedule;
  for (long i = 0; i < s->calls && s->status == RISBEAM_OK; i++) {
    const double due = s->start + (double)i * s->period;
    wait_until(due);
    const double began = now();
    s->status = s->update(s);
    s->latencies[i] = now() - began;
    s->delays[i] = began - due;
  }
  return NULL;
}

/* Makes one call, which is not timed. */
static void prepare(Schedule *s, const risbeam_options *options) {
  s->latencies = (double *)allocated((size_t)s->calls, sizeof(double));
  s->delays = (double *)allocated((size_t)s->calls, sizeof(double));
  s->controller = (risbeam_controller *)allocated(1, sizeof(risbeam_controller));
  s->precoder = (float *)allocated((size_t)F * M * K * 2, sizeof(float));
  s->rates = (float *)allocated((size_t)F * K, sizeof(float));
  s->subbands = F;
  s->status = risbeam_init(s->controller, options);
  if (s->status == RISBEAM_OK) s->status = s->update(s);
  if (s->status != RISBEAM_UNSUPPORTED) return;
  s->subbands = 1; /* the paper's models design on one */
  s->status = s->update(s);
}

static int rising(const void *a, const void *b) {
  const double first = *(const double *)a;
  const double second = *(const double *)b;
  return first < second ? -1 : first > second ? 1 : 0;
}

static void report(Schedule *s) {
  if (s->status != RISBEAM_OK) {
    printf("%-5s  was not timed: %s\n", s->name, risbeam_status_text(s->status));
    return;
  }
  long misses = 0;
  long slow = 0;
  double latest = 0;
  for (long i = 0; i < s->calls; i++) {
    if (s->delays[i] + s->latencies[i] > s->period) misses++;
    if (s->latencies[i] > s->period) slow++;
    latest = fmax(s->delays[i], latest);
  }
  const double *const sorted = s->latencies;
  qsort(s->latencies, (size_t)s->calls, sizeof(double), rising);
  printf("%-5s %8d %8ld %9.1f %9.1f %9.1f %9.1f %9.1f %12.1f %7ld %7ld\n", s->name, s->subbands, s->calls,
         sorted[s->calls / 2], sorted[s->calls * 99 / 100], sorted[(long)(0.999 * (double)s->calls)],
         sorted[s->calls - 1], s->period, latest, slow, misses);
}

/* It exits unless the text is a number within these limits. */
static double number(const char *text, const char *name, double least, double most, int is_whole) {
  char *end;
  const double value = strtod(text, &end);
  if (end != text && !*end && value >= least && value <= most && (!is_whole || value == floor(value))) return value;
  fprintf(stderr, "%s must be a %snumber from %.0f to %.0f\n", name, is_whole ? "whole " : "", least, most);
  exit(2);
}

int main(int argc, char **argv) {
  if (argc < 4 || argc > 5) {
    fprintf(stderr, "usage: timing FRAME_PERIOD_US SLOT_PERIOD_US FRAMES [BITS]\n");
    return 2;
  }
  static Schedule frames, slots;
  frames.name = "frame";
  frames.update = frame;
  frames.period = number(argv[1], "FRAME_PERIOD_US", 1, 1e9, 0);
  slots.name = "slot";
  slots.update = slot;
  slots.period = number(argv[2], "SLOT_PERIOD_US", 1, frames.period, 0);
  const double slots_in_a_frame = frames.period / slots.period;
  frames.calls = (long)number(argv[3], "FRAMES", 1, floor((int)MOST_CALLS / slots_in_a_frame), 1);
  slots.calls = lround((double)frames.calls * slots_in_a_frame);

  static float levels[2 << MOST_BITS];
  risbeam_options options;
  memset(&options, 0, sizeof options);
  options.power_dbm = 20;
  options.noise_dbm = -90;
  if (argc == 5) {
    options.levels = levels;
    options.level_count = 1 << (int)number(argv[4], "BITS", 1, MOST_BITS, 1);
  }
  for (int i = 0; i < options.level_count; i++) {
    levels[2 * i] = (float)cos(2 * acos(-1) * i / options.level_count);
    levels[2 * i + 1] = (float)sin(2 * acos(-1) * i / options.level_count);
  }

  direct = random_gains((size_t)F * K * M, 1e-5f);
  ap_ris = random_gains((size_t)F * N * M, 1e-2f);
  ris_user = random_gains((size_t)F * K * N, 1e-2f / (int)N);
  prepare(&frames, &options);
  prepare(&slots, &options);

  frames.start = slots.start = now() + 10000;
  pthread_t beside;
  if (pthread_create(&beside, NULL, keep_to, &frames)) {
    fprintf(stderr, "the thread for frames could not be started\n");
    return 1;
  }
  keep_to(&slots);
  pthread_join(beside, NULL);

  printf("us    subbands    calls       p50       p99     p99.9       max  deadline latest start    slow  misses\n");
  report(&frames);
  report(&slots);
  /* A model for several estimates has no frame in C. */
  return slots.status != RISBEAM_OK || (frames.status != RISBEAM_OK && RISBEAM_ESTIMATES == 1);
}
