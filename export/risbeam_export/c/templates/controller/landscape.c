/* ---- The weighted sum rate and its gradient, for some racers on a comb of subbands ----
 *
 * A visit is one racer on one tooth of the comb. The virtual uplink takes a block of visits, one in each lane. */
#pragma once

#include "combs.c"
#include "duality.c"
#include "paths.c"

#define EVERY_USER UINT64_MAX
HELPER uint64_t bit_of(int user) { return (uint64_t)1 << user; }

typedef struct {
  Racer **racers;
  int racer_count;
  int teeth, turn;         /* of the comb */
  int streams, iterations; /* of the virtual uplink */
} Step;

typedef struct {
  Racer *racer;
  Tooth tooth;
} Visit;

HELPER Complex element_of(const Phasor *chunks, int n) {
  return complex_of(chunks[n / LANES].re[n % LANES], chunks[n / LANES].im[n % LANES]);
}

HELPER void set_element(Phasor *chunks, int n, Complex z) {
  chunks[n / LANES].re[n % LANES] = (float)z.re;
  chunks[n / LANES].im[n % LANES] = (float)z.im;
}

/* A group reflects centre + radius * offset. */
static void find_reflections(const Kept *kept, Racer *racer) {
  const Table *const table = &kept->table;
  memcpy(racer->theta, racer->offsets, sizeof racer->theta);
  if (kept->is_grouped)
    for (int n = 0; n < N; n++) set_element(racer->theta, n, element_of(racer->offsets, kept->group_of[n]));
  for (int chunk = 0; chunk < CHUNKS; chunk++) {
    racer->theta[chunk].re = (float)table->centre.re + (float)table->radius * racer->theta[chunk].re;
    racer->theta[chunk].im = (float)table->centre.im + (float)table->radius * racer->theta[chunk].im;
  }
}

static void sum_groups(const Kept *kept, Phasor *gradient) {
  Phasor sums[CHUNKS];
  memset(sums, 0, sizeof sums);
  for (int n = 0; n < N; n++)
    set_element(sums, kept->group_of[n], plus(element_of(sums, kept->group_of[n]), element_of(gradient, n)));
  memcpy(gradient, sums, sizeof sums);
}

/* Sets a lane's weights, and its channel to the whitened direct link. */
static void start_lane(Controller *c, const Estimate *e, int lane, Visit visit) {
  Duality *const d = &c->ascent.duality;
  const int place = visit.tooth.place;
  for (int k = 0; k < e->rows; k++) {
    const int u = c->terminals.owner[k];
    if (visit.racer->served & bit_of(u)) d->weights[k][lane] = (float)(visit.tooth.factor * c->combs.weights[place][u]);
    const float *const direct = direct_of(e, c->combs.scheduled[place], k);
    if (!direct) continue;
    for (int m = 0; m < M; m++) {
      d->channel[k][m].re[lane] = (float)(c->combs.gains[place][u] * direct[2 * m]);
      d->channel[k][m].im[lane] = (float)(c->combs.gains[place][u] * direct[2 * m + 1]);
    }
  }
}

HELPER int is_new_place(const Visit *visits, int lane) {
  return lane == 0 || visits[lane].tooth.place != visits[lane - 1].tooth.place;
}

/* Fills the channels and the weights. A row with no weight falls silent at once, and so needs no channel. */
static void find_channels(Controller *c, const Estimate *e, const Visit *visits, int lanes) {
  Duality *const d = &c->ascent.duality;
  memset(d->channel, 0, sizeof *d->channel * (size_t)e->rows);
  memset(d->weights, 0, sizeof d->weights);
  for (int lane = 0; lane < lanes; lane++) start_lane(c, e, lane, visits[lane]);
  for (int term = 0; term < terms_of(e); term++) {
    Reach rows = {0, 0};
    for (int lane = 0; lane < lanes; lane++) {
      if (is_new_place(visits, lane)) rows = load_term(c, e, visits[lane].tooth.place, term);
      for (int k = rows.first; k < rows.end; k++)
        if (d->weights[k][lane] > 0) reflect(d->channel[k], lane, &c->ascent.term, k, visits[lane].racer->theta);
    }
  }
}

/* Adds each visit's rate and gradient to its racer's. A row that is silent, or that float32 failed, adds nothing. */
static void add_to_racers(Controller *c, const Estimate *e, const Visit *visits, int lanes) {
  Duality *const d = &c->ascent.duality;
  for (int lane = 0; lane < lanes; lane++) visits[lane].racer->rate += larger(d->rate[lane], 0);
  Mask counts[K];
  for (int k = 0; k < e->rows; k++) {
    const Vector power = total_power(d->gradient[k], M);
    counts[k] = (power > 0.0f) & (power < FLT_MAX);
  }
  for (int term = 0; term < terms_of(e); term++) {
    Reach rows = {0, 0};
    for (int lane = 0; lane < lanes; lane++) {
      if (is_new_place(visits, lane)) rows = load_term(c, e, visits[lane].tooth.place, term);
      for (int k = rows.first; k < rows.end; k++)
        if (counts[k][lane]) pull_back(visits[lane].racer->gradient, d->gradient[k], lane, &c->ascent.term, k);
    }
  }
}

/* Sets each racer's rate and gradient, at its offsets. */
static void visit_comb(Controller *c, const Estimate *e, const Step *step) {
  for (int r = 0; r < step->racer_count; r++) {
    Racer *const racer = step->racers[r];
    find_reflections(&c->kept, racer);
    memset(racer->gradient, 0, sizeof racer->gradient);
    racer->rate = 0;
  }
  const int teeth = least_of(step->teeth, c->combs.places);
  const int count = teeth * step->racer_count;
  for (int first = 0; first < count; first += LANES) {
    const int lanes = least_of(count - first, LANES);
    Visit visits[LANES];
    for (int lane = 0; lane < lanes; lane++) {
      visits[lane].racer = step->racers[(first + lane) % step->racer_count];
      visits[lane].tooth = tooth_of(&c->combs, teeth, step->turn, (first + lane) / step->racer_count);
    }
    find_channels(c, e, visits, lanes);
    find_rate_and_gradient(&c->ascent.duality, &c->terminals, step->streams, step->iterations);
    add_to_racers(c, e, visits, lanes);
  }
  if (c->kept.is_grouped)
    for (int r = 0; r < step->racer_count; r++) sum_groups(&c->kept, step->racers[r]->gradient);
}
