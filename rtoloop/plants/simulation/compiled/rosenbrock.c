/* Integrate  M dy/dt = f(y)  over one interval by Steinebach's Rodas5P, an L-stable Rosenbrock method of order 5(4).
 * y holds the states, the algebraic variables (where M is zero), and the integrals of the profit and of each limit's
 * excess. All that depends on the model comes as tables: see tape.py, elimination.py and rosenbrock.py.
 * library.py defines OPERATIONS. */

#include <math.h>
#include <string.h>

enum { DONE, INCONSISTENT, STEP_TOO_SMALL, TOO_MANY_STEPS, DIVERGED };
enum { STAGES = 8, MOST_STEPS = 100000, MOST_ITERATIONS = 12, MOST_DAMPINGS = 8, RELIEF = 50 };

typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

typedef struct {
    int states, internals, size, jacobian_size, factors_size, steps;
    int stride; /* `size`, rounded up to whole blocks. */
    double tolerance;
    const int *batches, *operands, *ends, *results;           /* The tape. */
    const int *entries, *places, *pivots, *updates, *lower;   /* The elimination. */
    const double *scale, *low, *high;
    double *slots, *factors, *stages, *slope, *jacobian, *change, *memory, *end, *weight;
    double *y; /* In: states and algebraic variables. Out: those, the profit, and each limit's violation. */
} System;

static const double GAMMA = 0.21193756319429014;
static const double A[STAGES][STAGES] = {
    {0},
    {3},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946, 1},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946, 1, 1},
};
static const double C[STAGES][STAGES] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627},
};

/* The larger of two numbers, or NaN if either is. */
static inline double larger(double a, double b) { return a > b || a != a ? a : b; }

static inline double bounded(double x, double low, double high) { return x > high ? high : x > low ? x : low; }

static inline double size_of(const System *s, int i) { return larger(s->scale[i], 0.1 * fabs(s->y[i])); }

static void sum(double *to, const double *a, const double *b, int n) {
    for (int i = 0; i < n - 1; i += 2) *(Pair *)(to + i) = *(const Pair *)(a + i) + *(const Pair *)(b + i);
    if (n % 2) to[n - 1] = a[n - 1] + b[n - 1];
}

/* Output 0 is f at the first slots. Output 1 is its Jacobian, and needs output 0 to have been evaluated there. */
static void evaluate(const System *s, int output, double *restrict result) {
    double *v = s->slots;
    const int *operands = s->operands, *places = s->results + (output ? s->size : 0);
    for (int batch = output ? s->ends[0] : 0; batch < s->ends[output]; batch++) {
        const long first = s->batches[3 * batch + 1], end = s->batches[3 * batch + 2];
        switch (s->batches[3 * batch]) {
#define OPERATION(code, ...)                                                 \
    case code:                                                               \
        for (long i = first; i < end; i++) {                                 \
            const double a = v[operands[2 * i]], b = v[operands[2 * i + 1]]; \
            v[i] = (__VA_ARGS__);                                            \
        }                                                                    \
        break;
            OPERATIONS
        }
    }
    for (int i = 0, n = output ? s->jacobian_size : s->size; i < n; i++) result[i] = v[places[i]];
}

static void linearise(const System *s) {
    memcpy(s->slots, s->y, s->internals * sizeof(double));
    evaluate(s, 0, s->slope);
    evaluate(s, 1, s->jacobian);
    for (int i = 0; i < s->jacobian_size; i++)
        if (!isfinite(s->jacobian[i])) s->jacobian[i] = 0; /* As for the root of an empty tank's level. */
}

/* Factorise shift M - Jacobian. The diagonal is left inverted. */
static void factorise(const System *s, double shift) {
    double *a = s->factors;
    memset(a, 0, s->factors_size * sizeof(double));
    for (int i = 0; i < s->jacobian_size; i++) a[s->places[i]] = -s->jacobian[i];
    for (int i = 0; i < s->size; i++) a[i] += i < s->states || i >= s->internals ? shift : 0;
    const int *update = s->updates;
    for (const int *pivot = s->pivots; pivot < s->pivots + 2 * s->size; pivot += 2) {
        const double inverse = a[pivot[0]] = 1 / a[pivot[0]];
        for (; update < s->updates + 3L * pivot[1]; update += 3) a[update[0]] -= a[update[1]] * a[update[2]] * inverse;
    }
    for (long i = s->size; i < s->factors_size; i++) a[i] *= a[s->entries[2 * i + (i < *s->lower)]];
}

static void solve(const System *s, double *restrict x) {
    const double *a = s->factors;
    const int *entries = s->entries;
    for (long i = s->size; i < *s->lower; i++) x[entries[2 * i]] -= a[i] * x[entries[2 * i + 1]];
    for (long i = 0; i < s->size; i++) x[i] *= a[i];
    for (long i = *s->lower; i < s->factors_size; i++) x[entries[2 * i]] -= a[i] * x[entries[2 * i + 1]];
}

/* Newton's method on the algebraic variables; a huge shift holds the states. It gives up unless it contracts. */
static int make_consistent(const System *s) {
    double last = INFINITY;
    for (int iteration = 0; s->internals > s->states && last > 1e-8; iteration++) {
        double size = 0, *change = s->slope;
        linearise(s);
        factorise(s, 1e60);
        solve(s, change);
        for (int i = s->states; i < s->internals; i++) {
            size = larger(size, fabs(change[i]) / size_of(s, i));
            s->y[i] += change[i];
            if (s->y[i] < s->low[i] - 1e-8 * s->scale[i] || s->y[i] > s->high[i] + 1e-8 * s->scale[i]) return 0;
        }
        if (!(size < last / 2) || iteration == MOST_ITERATIONS) return 0;
        last = size;
    }
    return 1;
}

/* The mean over [0, 1] of the positive part of the parabola with these ends and this mean.
 * `doubt` is its error where the sign changes, for then the shape matters. */
static double positive_mean(double start, double end, double mean, double *doubt) {
    const double a = 3 * (start + end) - 6 * mean, b = end - start - a, discriminant = b * b - 4 * a * start;
    double cuts[4] = {0, 0, 0, 1}, sum = 0;
    if (discriminant > 0) {
        const double q = -(b + copysign(sqrt(discriminant), b)) / 2;
        const double one = bounded(q / a, 0, 1), other = bounded(start / q, 0, 1);
        cuts[1] = one < other ? one : other, cuts[2] = one < other ? other : one;
    }
    *doubt = (cuts[1] > 0 && cuts[1] < 1) || (cuts[2] > 0 && cuts[2] < 1) ? fabs(a) / 50 : 0;
    for (int i = 0; i < 3; i++) {
        const double p = cuts[i], q = cuts[i + 1];
        sum += larger((q - p) * (start + b * (p + q) / 2 + a * (p * p + p * q + q * q) / 3), 0);
    }
    return sum;
}

/* Sum the stages so far: by A into `change`, and by C / h into `memory`. A block is four pairs of numbers. */
static void combine(const System *s, int stage, double h) {
    Pair a[STAGES], c[STAGES];
    for (int j = 0; j < stage; j++) a[j] = (Pair){1, 1} * A[stage][j], c[j] = (Pair){1, 1} * (C[stage][j] / h);
    for (long i = 0, stride = s->stride; i < stride; i += 8) {
        Pair x0 = {0}, x1 = {0}, x2 = {0}, x3 = {0}, m0 = {0}, m1 = {0}, m2 = {0}, m3 = {0};
        for (int j = 0; j < stage; j++) {
            const Pair *k = (Pair *)(s->stages + j * stride + i);
            x0 += a[j] * k[0], x1 += a[j] * k[1], x2 += a[j] * k[2], x3 += a[j] * k[3];
            m0 += c[j] * k[0], m1 += c[j] * k[1], m2 += c[j] * k[2], m3 += c[j] * k[3];
        }
        Pair *x = (Pair *)(s->change + i), *m = (Pair *)(s->memory + i);
        x[0] = x0, x[1] = x1, x[2] = x2, x[3] = x3, m[0] = m0, m[1] = m1, m[2] = m2, m[3] = m3;
    }
    memset(s->memory + s->states, 0, (s->internals - s->states) * sizeof(double));
}

/* Take a step from y, where `linearise` was called, into `change`. The last stage is its error estimate, and `end`
 * holds that stage's right-hand side, which for the integrals is their integrands at the end of the step. */
static void attempt(const System *s, double h) {
    double *k = s->stages;
    factorise(s, 1 / (GAMMA * h));
    memcpy(k, s->slope, s->size * sizeof(double));
    solve(s, k);
    for (int stage = 1; stage < STAGES; stage++) {
        combine(s, stage, h);
        sum(s->slots, s->y, s->change, s->internals);
        evaluate(s, 0, k += s->stride);
        if (stage == STAGES - 1) {
            sum(s->end, k, s->memory, s->internals);
            memcpy(s->end + s->internals, k + s->internals, (s->size - s->internals) * sizeof(double));
        }
        sum(k, k, s->memory, s->size);
        solve(s, k);
    }
    sum(s->change, s->change, k, s->size);
}

/* One over the error that each entry of y may have. */
static void weigh(const System *s, double length) {
    const int profit = s->internals;
    double rate = larger(fabs(s->slope[profit]), fabs(s->end[profit]));
    for (int i = 0; i < s->jacobian_size; i++) { /* The profit may be a small difference of large terms. */
        const int *entry = s->entries + 2 * s->places[i];
        if (entry[0] == profit) rate += fabs(s->jacobian[i]) * s->scale[entry[1]];
    }
    for (int i = 0; i < profit; i++) s->weight[i] = 1 / (s->tolerance * size_of(s, i));
    s->weight[profit] = 1 / (s->tolerance * 0.1 * larger(rate, s->scale[profit]) * length + 1e-300);
}

static double norm(const System *s, const double *x) {
    double most = 0, total = 0;
    for (int i = 0; i < s->size; i++) {
        const double size = fabs(x[i]) * s->weight[i];
        most = size > most ? size : most, total += size;
    }
    return total < INFINITY ? most : INFINITY;
}

/* Let a small deviation x decay for a time GAMMA h, by the implicit Euler method. */
static void damp(const System *s, double h, double *x) {
    for (int i = 0; i < s->size; i++) x[i] *= i < s->states || i >= s->internals ? 1 / (GAMMA * h) : 0;
    solve(s, x);
}

/* Turn the integrals of excess in `change` into those of violation. Returns their error over the tolerance. */
static double keep_violations(const System *s, double h, double length) {
    double error = 0, doubt;
    for (int i = s->internals + 1; i < s->size; i++) {
        const double violation = s->change[i] = h * positive_mean(s->slope[i], s->end[i], s->change[i] / h, &doubt);
        const double weight = 1 / (s->tolerance * (s->scale[i] * length + 0.1 * violation));
        s->weight[i] = violation == 0 ? 0 : weight;
        error = larger(error, h * doubt * weight);
    }
    return error;
}

/* A Jacobian that is huge at the start alone freezes a state, and hides that from the error estimate. The sign is a
 * slope that the stages have left unexplained. Returns its effect over the tolerance. */
static double frozen(const System *s, double h) {
    double error = 0;
    for (int i = 0; i < s->states; i++)
        if (fabs(s->end[i] - s->slope[i]) < 0.1 * fabs(s->slope[i]))
            error = larger(error, GAMMA * h * fabs(s->slope[i]) * s->weight[i] / RELIEF);
    return error;
}

/* The error of the last attempt over the tolerance. What counts is the part that outlasts the time `after` the step:
 * a move starts fast transients that are gone by the end of the interval, and would otherwise take most of the steps.
 * At most a factor of RELIEF is granted for that. */
static double judge(const System *s, double h, double after, double length) {
    double *error = s->stages + (STAGES - 1) * s->stride;
    weigh(s, length);
    const double of_violations = keep_violations(s, h, length), at_once = norm(s, error);
    double lasting = at_once;
    for (int n = 1; n <= MOST_DAMPINGS && n * GAMMA * h <= after && lasting > 0.3; n++) {
        damp(s, h, error);
        lasting = norm(s, error);
    }
    return larger(larger(of_violations, frozen(s, h)), larger(lasting, at_once / RELIEF));
}

/* Guess the step size from the share of a full step that the fast modes hold. */
static double first_step(const System *s, double length) {
    double *x = s->stages, *slow = s->change;
    factorise(s, 1 / (GAMMA * length));
    memcpy(x, s->slope, s->size * sizeof(double));
    solve(s, x);
    for (int n = 0; n < 3; n++) {
        memcpy(slow, x, s->size * sizeof(double));
        damp(s, length, slow);
        for (int i = 0; i < s->size; i++) x[i] -= slow[i];
    }
    double error = 0;
    for (int i = 0; i < s->internals; i++) error = larger(error, fabs(x[i]) / size_of(s, i));
    return length * bounded(pow(error / s->tolerance, -0.2), 1e-3, 1);
}

/* No step size is kept from call to call, so that a result depends on its arguments alone. */
int advance(System *s, double length) {
    double left = length, h = 0;
    memset(s->y + s->internals, 0, (s->size - s->internals) * sizeof(double));
    s->steps = 0;
    if (!make_consistent(s)) return INCONSISTENT;
    while (left > 0) {
        linearise(s);
        if (!s->steps) h = first_step(s, length);
        for (double growth = 6;; growth = 1) {
            if (++s->steps > MOST_STEPS) return TOO_MANY_STEPS;
            if (h < 1e-14 * length) return STEP_TOO_SMALL;
            const double step = left / larger(ceil(left / h - 0.1), 1);
            attempt(s, step);
            const double error = judge(s, step, left - step, length);
            h = step * bounded(0.9 * pow(error, -0.2), 0.1, growth);
            if (error <= 1) {
                sum(s->y, s->y, s->change, s->size);
                left -= step;
                h = larger(h, step);
                break;
            }
        }
    }
    for (int i = 0; i < s->states; i++)
        if (fabs(s->y[i]) > 1e20 * s->scale[i]) return DIVERGED;
    return length == 0 || make_consistent(s) ? DONE : INCONSISTENT;
}

/* f at the first slots, into `slope`. */
void differentiate(const System *s) { evaluate(s, 0, s->slope); }
