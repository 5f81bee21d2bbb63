/* The classical Runge-Kutta method for the model of epidemic.py, on four runs at once. */

#include <math.h>
#include <string.h>

#define LANES 4
typedef double Vector __attribute__((vector_size(8 * LANES)));
typedef long long Mask __attribute__((vector_size(8 * LANES)));

/* The season is an oscillator in the state, so that each run can keep its own time with no call of cos(). */
enum { S, E, I, J, R, V, H, HARM, DOSES, COSINE, SINE, INTEGRATED, TIME = INTEGRATED, BETA, GAMMA, COLUMNS };

typedef struct {
  double sigma, season, waning, imports, advantage, escape, arrival, admission, beds, per_infection, per_death;
} Rates;

static const Vector ZERO = {0};
static const double YEARLY = 2 * 3.141592653589793 / 364;

static inline Vector where(Mask mask, Vector a, Vector b) { return (Vector)((mask & (Mask)a) | (~mask & (Mask)b)); }
static inline Vector larger(Vector a, Vector b) { return where(a > b, a, b); }
static inline Vector smaller(Vector a, Vector b) { return where(a < b, a, b); }

static inline int any(Mask mask) {
  long long found = 0;
  for (int lane = 0; lane < LANES; lane++) found |= mask[lane];
  return found != 0;
}

/* What is constant over one piece of a plan. */
typedef struct {
  Vector beta, gamma, supply, arrivals;
} Inputs;

static inline __attribute__((always_inline)) void slopes(const Rates *p, const Inputs *in, const Vector *y, Vector *d) {
  Vector contact = in->beta * (1 + p->season * y[COSINE]);
  Vector infection = contact * y[S] * y[I];
  Vector seeded = infection + p->imports * y[S];
  Vector onset = p->sigma > 0 ? p->sigma * y[E] : seeded;
  Vector force = contact * p->advantage * y[J];
  Vector variant = force * y[S];
  Vector reinfection = p->escape * force * y[R];
  Vector arrival = in->arrivals * y[S];
  Vector vaccination = smaller(in->supply, 0.1 * y[S]);
  Vector death = 0.03 * y[H] + 0.2 * larger(ZERO, y[H] - p->beds);
  d[S] = p->waning * y[R] + (1.0 / 300) * y[V] - seeded - variant - arrival - vaccination;
  d[E] = seeded - onset;
  d[I] = onset - (in->gamma + p->admission) * y[I];
  d[J] = variant + reinfection + arrival - in->gamma * y[J];
  d[R] = in->gamma * (y[I] + y[J]) + 0.07 * y[H] - p->waning * y[R] - reinfection;
  d[V] = vaccination - (1.0 / 300) * y[V];
  d[H] = p->admission * y[I] - 0.07 * y[H] - death;
  d[HARM] = p->per_infection * (infection + variant + reinfection) + p->per_death * death;
  d[DOSES] = vaccination;
  d[COSINE] = -YEARLY * y[SINE];
  d[SINE] = YEARLY * y[COSINE];
}

/* The top of the cubic Hermite interpolant over a step in which the slope turns from rising to falling. */
static inline Vector top(Vector before, Vector after, Vector rise, Vector fall) {
  Mask turns = (rise > 0) & (fall < 0);
  Vector s = rise / where(turns, rise - fall, ZERO + 1);
  Vector change = after - before;
  Vector cubic = before + s * (rise + s * (3 * change - 2 * rise - fall + s * (rise + fall - 2 * change)));
  return where(turns, larger(cubic, after), after);
}

/* Integrate over one piece, and return its highest prevalence. Only the last step is short, so that the outcome is
   continuous in the length. */
static Vector integrate(const Rates *p, const Inputs *in, Vector *restrict y, Vector length, double step) {
  Vector k1[INTEGRATED], k2[INTEGRATED], k3[INTEGRATED], k4[INTEGRATED], stage[INTEGRATED];
  Vector peak = y[I] + y[J];
  slopes(p, in, y, k1);
  for (Vector left = length; any(left > 0); left -= step) {
    Vector h = larger(ZERO, smaller(left, ZERO + step));
    Vector half = 0.5 * h, sixth = h / 6;
    Vector before = y[I] + y[J], rise = h * (k1[I] + k1[J]);
    for (int i = 0; i < INTEGRATED; i++) stage[i] = y[i] + half * k1[i];
    slopes(p, in, stage, k2);
    for (int i = 0; i < INTEGRATED; i++) stage[i] = y[i] + half * k2[i];
    slopes(p, in, stage, k3);
    for (int i = 0; i < INTEGRATED; i++) stage[i] = y[i] + h * k3[i];
    slopes(p, in, stage, k4);
    for (int i = 0; i < INTEGRATED; i++) y[i] += sixth * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
    slopes(p, in, y, k1);
    peak = larger(peak, top(before, y[I] + y[J], rise, h * (k1[I] + k1[J])));
  }
  y[TIME] += length;
  return peak;
}

/* Take each row of `states` through its pieces, in place. The other arrays have a row a run and a column a piece. */
void advance(const Rates *p, long runs, long pieces, double step, double *states, const double *lengths,
             const double *u, const double *v, double *peaks) {
  for (long first = 0; first < runs; first += LANES) {
    long run[LANES];
    Vector y[COLUMNS];
    for (int lane = 0; lane < LANES; lane++) {
      run[lane] = first + lane < runs ? first + lane : runs - 1;
      for (int i = 0; i < COLUMNS; i++) y[i][lane] = states[run[lane] * COLUMNS + i];
    }
    for (long piece = 0; piece < pieces; piece++) {
      Inputs in = {y[BETA], y[GAMMA], ZERO, where(y[TIME] >= p->arrival, ZERO + 1e-6, ZERO)};
      Vector length = ZERO;
      for (int lane = 0; lane < LANES; lane++) {
        long at = run[lane] * pieces + piece;
        in.beta[lane] *= 1 - u[at];
        in.supply[lane] = v[at];
        length[lane] = lengths[at];
      }
      Vector peak = integrate(p, &in, y, length, step);
      for (int lane = 0; lane < LANES; lane++) peaks[run[lane] * pieces + piece] = peak[lane];
    }
    for (int lane = 0; lane < LANES; lane++)
      for (int i = 0; i < COLUMNS; i++) states[run[lane] * COLUMNS + i] = y[i][lane];
  }
}

/* When tiers begin and end. A `review` of 0 means that prevalence is watched at all times. */
typedef struct {
  double horizon, review, lag, min_on;
} Timing;

/* Integrate for `length`, or until prevalence leaves the range from `low` to `high`, which is found by bisection. */
static double integrate_within(const Rates *p, const Inputs *in, Vector *y, double length, double low, double high) {
  Vector start[COLUMNS];
  memcpy(start, y, sizeof start);
  double inside = 0, outside = length;
  for (double tried = length;; tried = (inside + outside) / 2) {
    int last = outside - inside < 1e-6;
    double peak = integrate(p, in, y, ZERO + (last ? outside : tried), length)[0];
    int left = peak >= high || (y[I] + y[J])[0] <= low;
    if (last || (tried == length && !left)) return peak;
    *(left ? &outside : &inside) = tried;
    memcpy(y, start, sizeof start);
  }
}

/* Take one state to the horizon under tiers, of which the last that is on sets u. Its four lanes are all the same.
   Adds to the lengths and sets the u of its pieces, and returns the peak. */
static double run_tiers(const Rates *p, const Timing *timing, long tiers, double step, Vector *y, const double *plan,
                        double *lengths, double *u) {
  const double *thresholds = plan, *shares = plan + tiers, *strengths = plan + 2 * tiers;
  double begins[tiers], peak = 0, review = 0;
  long piece = 0;
  for (long tier = 0; tier < tiers; tier++) begins[tier] = INFINITY;
  for (double t = 0; t < timing->horizon - 1e-9; t = y[TIME][0]) {
    double now = t + 1e-9, prevalence = (y[I] + y[J])[0], level = 0, low = -INFINITY, high = INFINITY;
    int looks = now >= review;
    if (looks) review += timing->review;
    double stop = fmin(timing->horizon, timing->review ? review : t + step);
    for (long tier = 0; tier < tiers; tier++) {
      double lifted_at = shares[tier] * thresholds[tier];
      if (looks && now >= begins[tier] + timing->min_on && prevalence <= lifted_at) begins[tier] = INFINITY;
      if (looks && begins[tier] == INFINITY && prevalence >= thresholds[tier]) begins[tier] = t + timing->lag;
      if (now >= begins[tier]) level = strengths[tier];
      if (begins[tier] == INFINITY) high = fmin(high, thresholds[tier]);
      else if (now < begins[tier]) stop = fmin(stop, begins[tier]);
      else if (now < begins[tier] + timing->min_on) stop = fmin(stop, begins[tier] + timing->min_on);
      else low = fmax(low, lifted_at);
    }
    Inputs in = {y[BETA] * (1 - level), y[GAMMA], ZERO, ZERO};
    if (timing->review) peak = fmax(peak, integrate(p, &in, y, ZERO + (stop - t), step)[0]);
    else peak = fmax(peak, integrate_within(p, &in, y, stop - t, low, high));
    if (level != u[piece]) u[++piece] = level;
    lengths[piece] += y[TIME][0] - t;
  }
  return peak;
}

/* Run each row of `states` under its row of `plans`, in place. `lengths` and `u` must come filled with zeros. */
void advance_tiers(const Rates *p, long runs, long pieces, double step, double *states, const Timing *timing,
                   long tiers, const double *plans, double *lengths, double *u, double *peaks) {
  for (long run = 0; run < runs; run++) {
    Vector y[COLUMNS];
    double *its_lengths = lengths + run * pieces, *its_u = u + run * pieces;
    for (int i = 0; i < COLUMNS; i++) y[i] = ZERO + states[run * COLUMNS + i];
    peaks[run] = run_tiers(p, timing, tiers, step, y, plans + run * 3 * tiers, its_lengths, its_u);
    for (int i = 0; i < COLUMNS; i++) states[run * COLUMNS + i] = y[i][0];
    /* The unused pieces repeat the last value, so that they count as no change. */
    for (long piece = 1; piece < pieces; piece++)
      if (its_lengths[piece] == 0) its_u[piece] = its_u[piece - 1];
  }
}
