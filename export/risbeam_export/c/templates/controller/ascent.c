/* ---- The ascent: several settings of the surface race up the rate of the whole cell, and the best go on ----
 *
 * Each step follows the gradient on another comb of subbands, with momentum. A racer moves inside the convex hull of
 * the surface's states, where it can pass from one local optimum to another, and is rounded only at the end. */
#pragma once

#include "landscape.c"
#include "table.c"

typedef struct {
  int racers, steps, final_steps, visits, iterations, stride_percent;
} Race;

HELPER Phasor in_lanes(Complex z) { return phasor(ALL((float)z.re), ALL((float)z.im)); }
HELPER Phasor picked(Mask mask, Phasor a, Phasor b) { return phasor(PICK(mask, a.re, b.re), PICK(mask, a.im, b.im)); }

/* Any other hull counts as a disc. */
HELPER int is_polygon(const Table *table) { return table->count && table->corners <= FEW_STATES; }

HELPER Complex corner_of(const Table *table, int i) {
  return scaled(table->offsets[table->winners[i]], table->gain / table->radius);
}

/* The nearest points within the hull. For a point outside, that lies on the edge beyond which it is furthest. */
static Phasor onto_hull(const Table *table, Phasor z) {
  if (!is_polygon(table)) return stretched(z, 1.0f / MAX(SQRT(power_of(z)), ALL(1.0f)));
  Phasor nearest = z;
  Vector furthest = ALL(table->corners > 2 ? 0.0f : -FLT_MAX); /* two corners have nothing inside */
  for (int i = 0; i < table->corners; i++) {
    const Complex edge = minus(corner_of(table, i + 1), corner_of(table, i));
    const double length = sqrt(squared(edge));
    const Phasor corner = in_lanes(corner_of(table, i));
    const Phasor direction = in_lanes(scaled(edge, 1 / length));
    const Phasor beside = phasor(z.re - corner.re, z.im - corner.im);
    const Phasor relative = overlap(&beside, &direction, 1); /* along the edge, and inwards from it */
    const Vector along = MIN(MAX(relative.re, ALL(0.0f)), ALL((float)length));
    nearest = picked(-relative.im > furthest, plus_product(corner, real_phasor(along), direction), nearest);
    furthest = MAX(-relative.im, furthest);
  }
  return nearest;
}

/* The state that is nearest to an offset within the hull. */
static uint16_t nearest_state(const Table *table, Complex offset) {
  if (!is_polygon(table)) return state_at(table, angle_of((float)offset.re, (float)offset.im));
  int nearest = 0;
  for (int i = 1; i < table->corners; i++)
    if (squared(minus(corner_of(table, i), offset)) < squared(minus(corner_of(table, nearest), offset))) nearest = i;
  return table->winners[nearest];
}

/* The factor that gives a racer's gradient a mean length of 1. */
static float gradient_scale(const Kept *kept, const Racer *racer) {
  Vector lengths = ALL(0.0f);
  for (int chunk = 0; chunk < CHUNKS; chunk++) lengths += SQRT(power_of(racer->gradient[chunk]));
  return (float)kept->phases / (SUM(lengths) + TINY);
}

static void turn_to_gradient(const Kept *kept, Racer *racer) {
  const Phasor stride = real_phasor(ALL((float)AIMING_STRIDE * gradient_scale(kept, racer)));
  for (int chunk = 0; chunk < CHUNKS; chunk++) {
    const Phasor moved = plus_product(racer->offsets[chunk], stride, racer->gradient[chunk]);
    racer->offsets[chunk] = stretched(moved, 1.0f / (SQRT(power_of(moved)) + TINY));
  }
}

/* Of so many racers that aim, up to three in four aim at one user each. */
HELPER int count_loners(const Controller *c, int count) { return least_of(c->terminals.users, count - count / 4); }

/* Whom racer r serves in the race. Of a few users, each pair has a racer that keeps to it. The powers would miss it
 * where users share directions. */
static uint64_t served_by(const Controller *c, int r, int count) {
  const int users = c->terminals.users;
  const int *const promising = c->combs.promising_users;
  if (users > PAIRED_USERS) return EVERY_USER;
  int racer = count_loners(c, count) + AIMED_AT_ALL;
  for (int i = 0; i < users; i++)
    for (int j = i + 1; j < users; j++, racer++)
      if (racer == r) return bit_of(promising[i]) | bit_of(promising[j]);
  return EVERY_USER;
}

/* Each climbs from its own chirp, with even powers. Those that aim at all find hills on which users share the surface.
 */
static void aim(Controller *c, const Estimate *e, Racer **racers, int count, int teeth) {
  for (int r = 0; r < count; r++) {
    racers[r]->served = r < count_loners(c, count) ? bit_of(c->combs.promising_users[r]) : served_by(c, r, count);
    for (int g = 0; g < c->kept.phases; g++) {
      const double turns = (r + 1.0) * g * g * GOLDEN;
      const float angle = (float)(2 * PI * (turns - floor(turns)));
      set_element(racers[r]->offsets, g, complex_of(cosf(angle), sinf(angle)));
    }
  }
  for (int turn = 0; turn < AIMING_STEPS; turn++) {
    const Step step = {racers, count, teeth, turn, K, 0};
    visit_comb(c, e, &step);
    for (int r = 0; r < count; r++) turn_to_gradient(&c->kept, racers[r]);
  }
  for (int r = 0; r < count; r++) racers[r]->served = served_by(c, r, count);
}

/* The first racer starts from these phases, unless they are NULL. The others are aimed at users. */
static void line_up(Controller *c, const Estimate *e, Race race, const float *start, Racer **racers) {
  for (int r = 0; r < race.racers; r++) {
    racers[r] = &c->ascent.racers[r];
    memset(racers[r], 0, sizeof(Racer));
    racers[r]->served = EVERY_USER;
  }
  if (start) to_chunks(racers[0]->offsets, start, 1);
  const int given = start ? 1 : 0;
  aim(c, e, racers + given, race.racers - given, race.visits / race.racers);
  for (int r = 0; r < race.racers; r++) {
    for (int chunk = 0; chunk < CHUNKS; chunk++)
      racers[r]->offsets[chunk] = stretched(racers[r]->offsets[chunk], ALL((float)FIRST_MODULUS));
  }
}

/* `progress` goes from 0 in the race's first step to 1 in its last. */
static void advance(const Kept *kept, Racer *racer, Race race, double progress) {
  const float push = gradient_scale(kept, racer);
  const float stride = (float)((1 - progress) * race.stride_percent / 100 + progress * LAST_STRIDE);
  const float growth = (float)(1 + OUTWARD_PULL * progress * progress);
  for (int chunk = 0; chunk < CHUNKS; chunk++) {
    Phasor *const velocity = &racer->velocity[chunk];
    Phasor *const offset = &racer->offsets[chunk];
    velocity->re = (float)MOMENTUM * velocity->re + push * racer->gradient[chunk].re;
    velocity->im = (float)MOMENTUM * velocity->im + push * racer->gradient[chunk].im;
    offset->re = growth * offset->re + stride * velocity->re;
    offset->im = growth * offset->im + stride * velocity->im;
    *offset = onto_hull(&kept->table, *offset);
  }
  racer->score = SCORE_MEMORY * racer->score + racer->rate;
}

static void sort_by_score(Racer **racers, int count) {
  double scores[MOST_RACERS];
  Racer *sorted[MOST_RACERS];
  for (int r = 0; r < count; r++) scores[r] = racers[r]->score;
  for (int r = 0; r < count; r++) sorted[rank_of(scores, count, r)] = racers[r];
  memcpy(racers, sorted, sizeof *sorted * (size_t)count);
}

HELPER int is_small_cell(const Controller *c) {
  return c->terminals.rows <= FEW_ROWS && c->kept.phases <= SMALL_CELL_PHASES;
}

static Race race_on(Controller *c, const Estimate *e) {
  static const Race smooth_on_one_tone = {SMOOTH_ON_ONE_TONE_RACE};
  static const Race smooth_on_a_band = {SMOOTH_ON_A_BAND_RACE};
  static const Race small = {SMALL_RACE};
  static const Race few_rows = {FEW_ROWS_RACE};
  static const Race several_rows = {SEVERAL_ROWS_RACE};
  static const Race many_rows = {MANY_ROWS_RACE};
  if (e->rows > FEW_ROWS) return e->rows <= SEVERAL_ROWS ? several_rows : many_rows;
  if (!is_small_cell(c) || has_unlike_subbands(c, e)) return few_rows;
  if (c->kept.table.count || c->kept.phases <= SMALL_SURFACE || e->rows < LEAST_SMOOTH_ROWS) return small;
  return e->subbands == 1 ? smooth_on_one_tone : smooth_on_a_band;
}

/* Returns the winner's offsets, one for each group. */
static const Phasor *ascend(Controller *c, const Estimate *e, Race race, const float *start) {
  Racer *racers[MOST_RACERS];
  line_up(c, e, race, start, racers);

  const int halvings = __builtin_ctz((unsigned)race.racers);
  const int steps = halvings * race.steps + race.final_steps;
  int count = race.racers;
  for (int i = 0; i < steps; i++) {
    if (i > 0 && i % race.steps == 0 && count > 1) {
      sort_by_score(racers, count);
      count /= 2;
    }
    const Step step = {racers, count, race.visits / count, AIMING_STEPS + i, c->kept.max_streams, race.iterations};
    visit_comb(c, e, &step);
    for (int r = 0; r < count; r++) advance(&c->kept, racers[r], race, (double)i / (steps - 1));
  }
  return racers[0]->offsets;
}
