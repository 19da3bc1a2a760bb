/* ---- Where the search over a table's states starts ----
 *
 * From the network's phases rounded under several rotations, from the best states for each user alone, and from the
 * uniform settings, in this order. States here are those of the groups. */

static void combine_design(const Design *design, const float *theta, float (*channel)[LISTED][ROW]) {
  for (int f = 0; f < design->subbands; f++)
    for (int k = 0; k < LISTED; k++) combine(channel[f][k], design->direct[f][k], design->cascaded[f][k], theta);
}

static void find_angles(float *angles, const float *numbers) {
  for (int n = 0; n < N; n++) angles[n] = angle_of(numbers[2 * n], numbers[2 * n + 1]);
}

/* The design's phases, turned and then rounded. The later rotations are also dithered. */
static void start_from_rotations(Controller *c, int rotations) {
  Search *const s = &c->search;
  find_angles(s->angles, c->design.theta);
  for (int r = 0; r < rotations; r++) {
    const float turn = (float)(2 * PI * fmod(r * GOLDEN, 1));
    const double reach = r < PLAIN_ROTATIONS ? 0 : 2 * PI * (r + 1 - PLAIN_ROTATIONS) / rotations;
    for (int n = 0; n < c->kept.phases; n++) {
      const double dither = reach > 0 ? reach * (fmod(r * (n + 1.0) * (n + 1.0) * GOLDEN, 1) - 0.5) : 0;
      s->states[r][n] = state_at(&c->kept.table, s->angles[n] + turn + (float)dither);
    }
  }
}

/* Gathers, in three turns of bins, what each change of state adds to the sum as the direction sweeps round.
 * The sweep begins at -pi. The first turn has the changes before that, and the third those after pi. */
static void bin_changes(Controller *c, int bins) {
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  const int stride = (table->corners * BINS_PER_ROTATION + 2 * bins - 1) / (2 * bins); /* thins a large hull */
  const float bins_per_rad = (float)(bins / (2 * PI));
  memset(s->bins, 0, sizeof(Complex) * 3 * (size_t)bins);
  for (int i = 0; i < table->corners; i += stride) {
    const int end = least_of(i + stride, table->corners);
    const Complex step = minus(table->offsets[table->winners[end]], table->offsets[table->winners[i]]);
    const float border = table->borders[(i + end - 1) / 2] + (float)(3 * PI);
    for (int n = 0; n < c->kept.phases; n++) {
      Complex *const bin = s->bins + (int)((border + s->angles[n]) * bins_per_rad);
      *bin = plus(*bin, times(at(s->through, n), step));
    }
  }
}

/* The states that maximise |past + sum_n through[n] offset[n]|. They all reach furthest in one direction, and a sweep
 * of that direction round the circle changes one state at a time. */
static void strongest(Controller *c, Complex past, int bins, uint16_t *states) {
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  find_angles(s->angles, s->through);
  bin_changes(c, bins);

  Complex sum = past;
  for (int n = 0; n < c->kept.phases; n++) sum = plus(sum, times(at(s->through, n), table->offsets[table->winners[0]]));
  for (int bin = 0; bin < bins; bin++) { /* fold the three turns into one */
    const Complex early = s->bins[bin];
    const Complex late = s->bins[2 * bins + bin];
    sum = plus(sum, minus(early, late));
    s->bins[bin] = plus(s->bins[bins + bin], plus(early, late));
  }
  Complex best = sum;
  for (int bin = 0; bin < bins; bin++) {
    sum = plus(sum, s->bins[bin]);
    if (squared(sum) > squared(best)) best = sum;
  }
  const float direction = (float)atan2(best.im, best.re);
  for (int n = 0; n < c->kept.phases; n++) states[n] = state_at(table, direction - s->angles[n]);
}

/* User k's best states, with its beams held on the designed channel. */
static void start_from_user(Controller *c, int k, float (*designed)[LISTED][ROW], int bins, uint16_t *states) {
  const Design *const design = &c->design;
  float past[2] = {0, 0};
  zero_floats(c->search.through, 2 * N);
  for (int f = 0; f < design->subbands; f++) {
    project(c->search.through, design->cascaded[f][k], c->kept.phases, designed[f][k], design->weights[f][k]);
    project(past, design->direct[f][k], 1, designed[f][k], design->weights[f][k]);
  }
  strongest(c, at(past, 0), bins, states);
}

/* Every start's zeta on subband f: the design's for a rotation, one user's own, and the weights for a uniform one.
 * A walk seldom changes who is served, so every other dithered rotation leaves one user out instead. */
static void start_powers(Controller *c, int f, float (*designed)[ROW], int rotations, int count) {
  const Design *const design = &c->design;
  double shares[LISTED], of_design[LISTED];
  for (int k = 0; k < LISTED; k++) shares[k] = design->weights[f][k];
  to_powers(shares);
  powers_of(of_design, designed, design->precoder[f], design->weights[f]);
  for (int start = 0; start < count; start++) {
    const int leaves_one_out = start > PLAIN_ROTATIONS && start < rotations && start % 2;
    double without_one[LISTED];
    for (int k = 0; k < LISTED; k++) without_one[k] = shares[k] * (k == start / 2 % design->users ? SLIGHTED : 1);
    to_powers(without_one);
    for (int k = 0; k < LISTED; k++) {
      double own = shares[k];
      if (leaves_one_out)
        own = without_one[k];
      else if (start < rotations)
        own = of_design[k];
      else if (start < rotations + design->users)
        own = start - rotations == k ? 1 : 0;
      c->search.zeta[start][f][k] = (own + REVIVAL * shares[k]) / (1 + REVIVAL);
    }
  }
}

/* Fills the starts' states and zeta. Returns how many there are. */
static int make_starts(Controller *c, int rotations) {
  const Design *const design = &c->design;
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  const int first_uniform = rotations + design->users;
  const int count = first_uniform + uniform_count(table);
  float(*const designed)[LISTED][ROW] = s->walker.channel;
  combine_design(design, design->theta, designed);

  start_from_rotations(c, rotations);
  for (int k = 0; k < design->users; k++)
    start_from_user(c, k, designed, BINS_PER_ROTATION * rotations, s->states[rotations + k]);
  for (int start = first_uniform; start < count; start++)
    for (int n = 0; n < c->kept.phases; n++) s->states[start][n] = uniform_state(table, start - first_uniform);
  for (int f = 0; f < design->subbands; f++) start_powers(c, f, designed[f], rotations, count);
  return count;
}
