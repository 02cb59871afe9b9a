/* Integrate  M dy/dt = f(y)  over one interval by Steinebach's Rodas5P, an L-stable Rosenbrock
 * method of order 5(4). With J the Jacobian of f at y, a step of length h solves for each stage i
 *
 *     (M / (GAMMA h) - J) k_i  =  f(y + sum_j A_ij k_j)  +  M sum_j C_ij k_j / h        (j < i)
 *
 * The new y is the last stage's argument plus its k, and that k is also the error estimate.
 *
 * Nothing is kept outside a System, so threads with a System each may run at once. */

#include "system.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif

enum { DONE, INCONSISTENT, STEP_TOO_SMALL, TOO_MANY_STEPS, DIVERGED };
enum {
    STAGES = 8,
    BLOCK = 8,            /* How many entries `combine` sums at a time. */
    MOST_STEPS = 100000,  /* In one interval. */
    MOST_DAMPINGS = 8,    /* Of one error estimate. */
    MOST_RELIEF = 50,     /* How far a passing error may exceed the tolerance, as a factor. */
};

/* The step size follows  h *= SAFETY error^ORDER_EXPONENT,  within these factors. */
static const double SAFETY = 0.9, ORDER_EXPONENT = -0.2, MOST_SHRINKAGE = 0.1, MOST_GROWTH = 6;
/* As shares of the interval. */
static const double SHORTEST_STEP = 1e-14, SHORTEST_FIRST_STEP = 1e-3;
/* A step may be stretched by this share, to save a very short last one. */
static const double STRETCH = 0.1;
/* In scales: a state that has run away. */
static const double RUNAWAY = 1e20;

static const double GAMMA = 0.21193756319429014;
static const double A[STAGES][STAGES] = {
    {0},
    {3},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946, 1},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946, 1, 1},
};
static const double C[STAGES][STAGES] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627},
};

/* ---- One step ---- */

/* Sum the stages so far into `change` and `carried`. A block's sums stay in registers. */
static void combine(const System *s, int stage, double h) {
    Pair a[STAGES], c[STAGES];
    for (int j = 0; j < stage; j++) {
        a[j] = (Pair){1, 1} * A[stage][j];
        c[j] = (Pair){1, 1} * (C[stage][j] / h);
    }
    for (long i = 0, stride = s->stride; i < stride; i += BLOCK) {
        Pair x0 = {0}, x1 = {0}, x2 = {0}, x3 = {0};
        Pair m0 = {0}, m1 = {0}, m2 = {0}, m3 = {0};
        for (int j = 0; j < stage; j++) {
            const Pair *k = (Pair *)(s->stages + j * stride + i);
            x0 += a[j] * k[0], x1 += a[j] * k[1], x2 += a[j] * k[2], x3 += a[j] * k[3];
            m0 += c[j] * k[0], m1 += c[j] * k[1], m2 += c[j] * k[2], m3 += c[j] * k[3];
        }
        Pair *x = (Pair *)(s->change + i);
        Pair *m = (Pair *)(s->carried + i);
        x[0] = x0, x[1] = x1, x[2] = x2, x[3] = x3;
        m[0] = m0, m[1] = m1, m[2] = m2, m[3] = m3;
    }
    clear(s->carried + s->states, s->internals - s->states);
}

/* Factorise for a step from y, where `linearise` was called, and solve its first stage. */
static void begin(const System *s, double h) {
    factorise(s, 1 / (GAMMA * h));
    copy(s->stages, s->slope, s->size);
    solve(s, s->stages);
}

/* Try the step that was begun. It goes into `change`. */
static void attempt(const System *s, double h) {
    double *k = s->stages;
    for (int stage = 1; stage < STAGES; stage++) {
        k += s->stride;
        combine(s, stage, h);
        add(s->slots, s->y, s->change, s->internals);
        evaluate(s, FUNCTION, k);
        if (stage == STAGES - 1) {
            add(s->end, k, s->carried, s->internals);
            copy(s->end + s->internals, k + s->internals, s->size - s->internals);
        }
        add(k, k, s->carried, s->size);
        solve(s, k);
    }
    add(s->change, s->change, k, s->size);
}

/* ---- Its error. Each is a multiple of the tolerance, so that up to one is acceptable. ---- */

/* Set the weights of the variables and of the profit. */
static void weigh(const System *s, double length) {
    const uint32_t profit = s->internals;
    for (int i = 0; i < s->internals; i++)
        s->weight[i] = 1 / (s->tolerance * size_of(s, i));

    /* The profit may be a small difference of large terms, so its slopes count as well. */
    double rate = larger(fabs(s->slope[profit]), fabs(s->end[profit]));
    for (int i = 0; i < s->jacobian_size; i++) {
        const Places entry = s->entries[s->places[i]];
        if (first_of(entry) == profit)
            rate += fabs(s->jacobian[i]) * s->scale[second_of(entry)];
    }
    const double allowed = s->tolerance * SCALE_SHARE * larger(rate, s->scale[profit]) * length;
    s->weight[profit] = 1 / (allowed + 1e-300); /* A profit may be nil. */
}

/* The largest weighted entry, or infinity if any is NaN. */
static double norm(const System *s, const double *x) {
    double most = 0, total = 0;
    for (int i = 0; i < s->size; i++) {
        const double size = fabs(x[i]) * s->weight[i];
        most = size > most ? size : most;
        total += size;
    }
    return total < INFINITY ? most : INFINITY;
}

/* Let a small deviation x decay for a time GAMMA h, by the implicit Euler method. */
static void damp(const System *s, double h, double *x) {
    const double shift = 1 / (GAMMA * h);
    for (int i = 0; i < s->size; i++)
        x[i] *= shift;
    clear(x + s->states, s->internals - s->states);
    solve(s, x);
}

/* The mean over [0, 1] of the positive part of  a t^2 + b t + start,  the parabola with these ends
 * and this mean. Where the sign changes the true shape matters, and `doubt` estimates the error. */
static double positive_mean(double start, double end, double mean, double *doubt) {
    const double doubted_share = 50; /* One part in this many of the curvature. */
    const double a = 3 * (start + end) - 6 * mean;
    const double b = end - start - a;
    const double discriminant = b * b - 4 * a * start;
    double cuts[4] = {0, 0, 0, 1}; /* The roots go in between. */
    if (discriminant > 0) {
        const double q = -(b + copysign(sqrt(discriminant), b)) / 2;
        const double one = bounded(q / a, 0, 1);
        const double other = bounded(start / q, 0, 1);
        cuts[1] = one < other ? one : other;
        cuts[2] = one < other ? other : one;
    }
    const int changes_sign = (cuts[1] > 0 && cuts[1] < 1) || (cuts[2] > 0 && cuts[2] < 1);
    *doubt = changes_sign ? fabs(a) / doubted_share : 0;

    double total = 0;
    for (int i = 0; i < 3; i++) {
        const double p = cuts[i], q = cuts[i + 1];
        const double height = start + b * (p + q) / 2 + a * (p * p + p * q + q * q) / 3;
        total += larger((q - p) * height, 0);
    }
    return total;
}

/* Turn the integrals of excess in `change` into those of violation, and set their weights.
 * Returns the error that this adds. */
static double keep_violations(const System *s, double h, double length) {
    double error = 0;
    for (int i = s->internals + 1; i < s->size; i++) {
        double doubt;
        const double mean = positive_mean(s->slope[i], s->end[i], s->change[i] / h, &doubt);
        const double violation = h * mean;
        const double allowed = s->tolerance * (s->scale[i] * length + SCALE_SHARE * violation);
        const double weight = 1 / allowed;
        s->change[i] = violation;
        s->weight[i] = violation == 0 ? 0 : weight;
        error = larger(error, h * doubt * weight);
    }
    return error;
}

/* A Jacobian that is huge at the start alone freezes a state, and hides that from the error
 * estimate. It shows as a slope that the stages have barely changed. Returns the error it makes. */
static double frozen_error(const System *s, double h) {
    const double barely = 0.1;
    double error = 0;
    for (int i = 0; i < s->states; i++)
        if (fabs(s->end[i] - s->slope[i]) < barely * fabs(s->slope[i]))
            error = larger(error, GAMMA * h * fabs(s->slope[i]) * s->weight[i] / MOST_RELIEF);
    return error;
}

/* The error of the last attempt. What counts is the part that outlasts the time `after` the step:
 * a move starts fast transients, which are gone by the end of the interval and would otherwise
 * take most of the steps. */
static double step_error(const System *s, double h, double after, double length) {
    const double small_enough = 0.3;
    double *estimate = s->stages + (STAGES - 1) * s->stride;
    weigh(s, length);
    const double of_violations = keep_violations(s, h, length);
    const double at_once = norm(s, estimate);
    double lasting = at_once;
    for (int n = 1; n <= MOST_DAMPINGS && n * GAMMA * h <= after && lasting > small_enough; n++) {
        damp(s, h, estimate);
        lasting = norm(s, estimate);
    }
    const double of_variables = larger(lasting, at_once / MOST_RELIEF);
    return larger(larger(of_violations, frozen_error(s, h)), of_variables);
}

/* ---- The interval ---- */

/* The largest variable in x, as a multiple of the tolerance. */
static double largest_share(const System *s, const double *x) {
    double most = 0;
    for (int i = 0; i < s->internals; i++)
        most = larger(most, fabs(x[i]) / size_of(s, i));
    return most / s->tolerance;
}

/* Guess the step size from the part of one whole step that the fast modes hold.
 * That step must have been begun. */
static double first_step(const System *s, double length) {
    const int filterings = 3;
    double *fast = s->carried, *slow = s->change;
    copy(fast, s->stages, s->size);
    double error = INFINITY;
    for (int n = 0; n < filterings && !(error <= 1); n++) {
        copy(slow, fast, s->size);
        damp(s, length, slow);
        for (int i = 0; i < s->size; i++)
            fast[i] -= slow[i];
        error = largest_share(s, fast);
    }
    return length * bounded(pow(error, ORDER_EXPONENT), SHORTEST_FIRST_STEP, 1);
}

/* Move y on by `length`. No step size is kept, so that a result depends on its arguments alone. */
EXPORTED int advance(System *s, double length) {
    double left = length, h = 0;
    clear(s->y + s->internals, s->size - s->internals);
    s->steps = 0;
    if (!make_consistent(s))
        return INCONSISTENT;
    while (left > 0) {
        linearise(s);
        if (s->steps == 0) {
            begin(s, length);
            h = first_step(s, length);
        }
        /* After a step has been rejected, the next does not grow. */
        for (double growth = MOST_GROWTH;; growth = 1) {
            if (++s->steps > MOST_STEPS)
                return TOO_MANY_STEPS;
            if (h < SHORTEST_STEP * length)
                return STEP_TOO_SMALL;
            const double steps_left = larger(ceil(left / h - STRETCH), 1);
            const double step = left / steps_left;
            if (s->steps > 1 || step != length)
                begin(s, step);
            attempt(s, step);
            const double error = step_error(s, step, left - step, length);
            h = step * bounded(SAFETY * pow(error, ORDER_EXPONENT), MOST_SHRINKAGE, growth);
            if (error <= 1) {
                add(s->y, s->y, s->change, s->size);
                left -= step;
                h = larger(h, step);
                break;
            }
        }
    }
    for (int i = 0; i < s->states; i++)
        if (fabs(s->y[i]) > RUNAWAY * s->scale[i])
            return DIVERGED;
    return length == 0 || make_consistent(s) ? DONE : INCONSISTENT;
}

/* f at the arguments in the slots, into `slope`. */
EXPORTED void differentiate(const System *s) { evaluate(s, FUNCTION, s->slope); }
