/* A radio stack that learns its channel from zeromq_sensing.py, and designs the surface's states in C.
 *
 *   risbeam compile dualnet --users 2 --antennas 4 --elements 64 --out controller
 *   cc -O2 -Icontroller zeromq_stack.c controller/risbeam.c -lzmq -lm -o stack
 *   python zeromq_sensing.py --shape 8 8 --users 2 --antennas 4 --port 5555 &
 *   ./stack tcp://127.0.0.1:5555
 *
 * A reply can take far longer than a slot, so a real stack makes these requests from its thread for frames.
 */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#include "risbeam.h"

enum { K = RISBEAM_USERS, M = RISBEAM_ANTENNAS, N = RISBEAM_ELEMENTS, COLUMNS = 8, BURST = 16, BURSTS = 3 };

static void fail(const char *cause) {
  fprintf(stderr, "%s\n", cause);
  exit(1);
}

/* ---- A stand-in for the radio: one ray to the surface, and one to each user ---- */

static float noise(void) { return 3e-7f * (2 * (float)rand() / (float)RAND_MAX - 1); }

static void sound(const uint16_t *states, float complex heard[K][M]) {
  for (int k = 0; k < K; k++)
    for (int m = 0; m < M; m++) {
      heard[k][m] = noise() + I * noise();
      for (int n = 0; n < N; n++) {
        const float phase = 0.9f * m + (1.1f + 0.8f * k) * (n % COLUMNS) + (0.5f - 1.3f * k) * (n / COLUMNS);
        heard[k][m] += (states[n] ? -1e-6f : 1e-6f) * cexpf(I * phase);
      }
    }
}

/* ---- Requests ---- */

static void *sensing;

static void send_part(const void *bytes, size_t size, int flags) {
  if (zmq_send(sensing, bytes, size, flags) < 0) fail(zmq_strerror(zmq_errno()));
}

static void receive_array(void *array, size_t size) {
  if (zmq_recv(sensing, array, size, 0) != (int)size) fail("the sensing process has other sizes than this stack");
}

static void receive_status(void) {
  char text[512] = "";
  if (zmq_recv(sensing, text, sizeof text - 1, 0) < 0) fail("the sensing process does not answer");
  if (strcmp(text, "ok") == 0) return;
  memset(text, 0, sizeof text);
  zmq_recv(sensing, text, sizeof text - 1, 0);
  fail(text);
}

static void sound_a_burst(void) {
  static uint16_t states[BURST][N];
  static float complex heard[BURST][K][M];
  const uint32_t count = BURST;
  send_part("ask", 3, ZMQ_SNDMORE);
  send_part(&count, sizeof count, 0);
  receive_status();
  receive_array(states, sizeof states);

  for (int i = 0; i < BURST; i++) sound(states[i], heard[i]);
  send_part("tell", 4, ZMQ_SNDMORE);
  send_part(states, sizeof states, ZMQ_SNDMORE);
  send_part(heard, sizeof heard, 0);
  receive_status();
}

/* ---- The controller ---- */

static risbeam_controller controller;
static float precoder[M * K * 2], rates[K];

static void check(int status) {
  if (status != RISBEAM_OK) fail(risbeam_status_text(status));
}

static void serve_a_slot(const char *label, const uint16_t *states) {
  float complex combined[K][M];
  sound(states, combined);
  check(risbeam_update_slot(&controller, K, 1, (float *)combined, NULL, precoder, rates));
  double sum = 0;
  for (int k = 0; k < K; k++) sum += rates[k];
  printf("%s: %.2f bit/s/Hz\n", label, sum);
}

int main(int argc, char **argv) {
  if (argc != 2) fail("usage: stack ENDPOINT");
  const int patience_ms = 60000;
  sensing = zmq_socket(zmq_ctx_new(), ZMQ_REQ);
  zmq_setsockopt(sensing, ZMQ_RCVTIMEO, &patience_ms, sizeof patience_ms);
  if (zmq_connect(sensing, argv[1]) < 0) fail(zmq_strerror(zmq_errno()));

  static const float levels[] = {1, 0, -1, 0};
  const risbeam_options options = {.power_dbm = 15, .noise_dbm = -90, .levels = levels, .level_count = 2};
  check(risbeam_init(&controller, &options));
  static uint16_t states[N];
  serve_a_slot("unset surface", states);

  static float direct[K * M * 2], cascaded[K * N * M * 2], theta[N * 2];
  for (int burst = 0; burst < BURSTS; burst++) sound_a_burst();
  send_part("channel", 7, 0);
  receive_status();
  receive_array(direct, sizeof direct);
  receive_array(cascaded, sizeof cascaded);
  check(risbeam_update_frame(&controller, K, 1, direct, cascaded, NULL, theta, states, precoder, rates));
  serve_a_slot("learned surface", states);

  send_part("stop", 4, 0);
  receive_status();
  return 0;
}
