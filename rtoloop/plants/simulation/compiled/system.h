/* A model as the system  M dy/dt = f(y):  evaluate it, factorise it, and solve its algebraic part.
 *
 * y holds the states, the algebraic variables (where M is zero, and elsewhere one), and the
 * integrals of the profit and of each limit's excess. J is the Jacobian of f. All that depends on
 * the model comes as tables: see tape.py and elimination.py. library.py defines OPERATIONS. */

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { FUNCTION, JACOBIAN }; /* The tape's outputs. */

/* The default scale of a variable is this share of its value. A larger value takes over. */
static const double SCALE_SHARE = 0.1;
/* Of Newton's method on the algebraic variables: its last step in scales, and its most steps. */
static const double CONSISTENT = 1e-8;
static const int MOST_ITERATIONS = 12;

/* Two numbers that the processor adds or multiplies at once. */
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

/* Two positions in one word, since reading them is what most loops wait for. */
typedef uint64_t Places;
static inline uint32_t first_of(Places both) { return (uint32_t)both; }
static inline uint32_t second_of(Places both) { return both >> 32; }

/* For the loops that take most of the time. Counting would be a third of their work. */
#define UNROLLED _Pragma("GCC unroll 4")

/* rosenbrock.py mirrors this, field by field. */
typedef struct {
    int states;        /* How many of y are states, */
    int internals;     /* states or algebraic variables, */
    int size;          /* and how many there are in all. */
    int jacobian_size; /* The entries of J that may differ from zero. */
    int factors_size;  /* The entries of L, D and U. */
    int stride;        /* `size`, rounded up to whole blocks. */
    int steps;         /* Out: how many were tried. */
    double tolerance;

    const int *batches, *ends, *results;          /* The tape, */
    const int *places, *pivots, *updates, *lower; /* the elimination, */
    const Places *operands, *entries;             /* and the table of pairs of each. */
    const double *scale;                          /* Of each entry of y. */
    const double *low, *high;                     /* The variables' physical ranges. */

    double *slots;    /* The tape's numbers, with the arguments (w, u, theta) first. */
    double *factors;  /* Of M / (GAMMA h) - J. */
    double *stages;   /* Each k_i, a stride apart. */
    double *slope;    /* f at the start of the step. */
    double *jacobian; /* J there. */
    double *change;   /* sum_j A_ij k_j, and in the end the whole step. */
    double *carried;  /* M sum_j C_ij k_j / h. */
    double *end;      /* The last stage's right side. For the integrals, their integrands. */
    double *weight;   /* One over the error that each entry of y may have. */
    double *y;        /* In: the variables. Out: those, the profit, and each limit's violation. */
} System;

/* ---- Small helpers ---- */

/* The larger of two numbers, or NaN if either is. */
static inline double larger(double a, double b) { return a > b || a != a ? a : b; }

/* x within its bounds, or `low` if it is NaN. */
static inline double bounded(double x, double low, double high) {
    return x > high ? high : x > low ? x : low;
}

/* What the error in variable i is measured against. */
static inline double size_of(const System *s, int i) {
    return larger(s->scale[i], SCALE_SHARE * fabs(s->y[i]));
}

static inline void copy(double *to, const double *from, int n) {
    memcpy(to, from, n * sizeof(double));
}

static inline void clear(double *x, int n) { memset(x, 0, n * sizeof(double)); }

/* to = a + b */
static void add(double *to, const double *a, const double *b, int n) {
    UNROLLED for (long i = 0; i < n - 1; i += 2)
        *(Pair *)(to + i) = *(const Pair *)(a + i) + *(const Pair *)(b + i);
    if (n % 2)
        to[n - 1] = a[n - 1] + b[n - 1];
}

/* ---- The model ---- */

/* A batch has an even count, and two results are stored at once. */
#define OPERATION(code, ...)                                   \
    case code:                                                 \
        for (long i = first; i < end; i += 2) {                \
            const Places p = operands[i], q = operands[i + 1]; \
            double a = v[first_of(p)], b = v[second_of(p)];    \
            const double one = (__VA_ARGS__);                  \
            a = v[first_of(q)], b = v[second_of(q)];           \
            *(Pair *)(v + i) = (Pair){one, (__VA_ARGS__)};     \
        }                                                      \
        break;

/* The same, for the formulas that hold for Pairs. They are most of any model. */
#define ARITHMETIC(code, ...)                                  \
    case code:                                                 \
        UNROLLED for (long i = first; i < end; i += 2) {       \
            const Places p = operands[i], q = operands[i + 1]; \
            const Pair a = {v[first_of(p)], v[first_of(q)]};   \
            const Pair b = {v[second_of(p)], v[second_of(q)]}; \
            *(Pair *)(v + i) = (__VA_ARGS__);                  \
        }                                                      \
        break;

/* Run the tape at the arguments in its slots. The JACOBIAN needs the FUNCTION to have run there. */
static void evaluate(const System *s, int output, double *restrict result) {
    double *v = s->slots;
    const Places *operands = s->operands;
    const int first_batch = output == JACOBIAN ? s->ends[FUNCTION] : 0;
    for (int number = first_batch; number < s->ends[output]; number++) {
        const int *batch = s->batches + 3 * number;
        const long first = batch[1], end = batch[2];
        switch (batch[0]) { OPERATIONS }
    }
    const int *results = output == JACOBIAN ? s->results + s->size : s->results;
    const int count = output == JACOBIAN ? s->jacobian_size : s->size;
    UNROLLED for (long i = 0; i < count; i++)
        result[i] = v[results[i]];
}

/* f and J at y. An entry of J that is not finite is left out, and the error control makes up. */
static void linearise(const System *s) {
    copy(s->slots, s->y, s->internals);
    evaluate(s, FUNCTION, s->slope);
    evaluate(s, JACOBIAN, s->jacobian);
    for (int i = 0; i < s->jacobian_size; i++)
        if (!isfinite(s->jacobian[i]))
            s->jacobian[i] = 0;
}

/* ---- Linear equations ---- */

/* Factorise  shift M - J  into L D U. D is left inverted. */
static void factorise(const System *s, double shift) {
    double *a = s->factors;
    clear(a, s->factors_size);
    UNROLLED for (int i = 0; i < s->jacobian_size; i++)
        a[s->places[i]] = -s->jacobian[i];
    for (int i = 0; i < s->states; i++)
        a[i] += shift;
    for (int i = s->internals; i < s->size; i++)
        a[i] += shift;

    const int *update = s->updates;
    for (const int *pivot = s->pivots; pivot < s->pivots + 2 * s->size; pivot += 2) {
        const double inverse = 1 / a[pivot[0]];
        a[pivot[0]] = inverse;
        for (; update < s->updates + 3L * pivot[1]; update += 3)
            a[update[0]] -= a[update[1]] * a[update[2]] * inverse;
    }

    /* Divide each entry of L by the pivot of its column, and each of U by that of its row. */
    UNROLLED for (long i = s->size; i < *s->lower; i++)
        a[i] *= a[second_of(s->entries[i])];
    UNROLLED for (long i = *s->lower; i < s->factors_size; i++)
        a[i] *= a[first_of(s->entries[i])];
}

/* x[i] -= a[i, j] x[j]  for these entries of the factors. */
static void substitute(const System *s, long first, long end, double *restrict x) {
    const double *a = s->factors;
    const Places *entries = s->entries;
    UNROLLED for (long i = first; i < end; i++)
        x[first_of(entries[i])] -= a[i] * x[second_of(entries[i])];
}

/* x = inv(L D U) x */
static void solve(const System *s, double *restrict x) {
    const double *a = s->factors;
    const long size = s->size, lower = *s->lower;
    substitute(s, size, lower, x);
    UNROLLED for (long i = 0; i < size; i++)
        x[i] *= a[i];
    substitute(s, lower, s->factors_size, x);
}

/* Newton's method on the algebraic variables. It gives up unless each step halves the last. */
static int make_consistent(const System *s) {
    const double holding_shift = 1e60; /* So large that the states do not move. */
    if (s->internals == s->states)
        return 1;
    double last_size = INFINITY;
    for (int iteration = 0; last_size > CONSISTENT; iteration++) {
        double size = 0;
        double *step = s->slope;
        linearise(s);
        factorise(s, holding_shift);
        solve(s, step);
        for (int i = s->states; i < s->internals; i++) {
            const double margin = CONSISTENT * s->scale[i];
            size = larger(size, fabs(step[i]) / size_of(s, i));
            s->y[i] += step[i];
            if (s->y[i] < s->low[i] - margin || s->y[i] > s->high[i] + margin)
                return 0;
        }
        if (!(size < last_size / 2) || iteration == MOST_ITERATIONS)
            return 0;
        last_size = size;
    }
    return 1;
}
