/* The toy plant Lag as a co-simulation FMU, for FMI 2 and 3. It takes exact steps, in minutes.
   Value references: 0 u, 1 d, 2 x. The test appends empty bodies for the rest of the interface. */
#include <math.h>
#include <stdlib.h>

static void *create(void) {
  double *v = calloc(3, sizeof(double));
  v[2] = 1.0;
  return v;
}
static int get(double *v, const unsigned *refs, size_t n, double *out) {
  for (size_t i = 0; i < n; i++) out[i] = v[refs[i]];
  return 0;
}
static int set(double *v, const unsigned *refs, size_t n, const double *in) {
  for (size_t i = 0; i < n; i++) v[refs[i]] = in[i];
  return 0;
}
static int step(double *v, double length) {
  v[2] += (v[0] + v[1] - v[2]) * (1 - exp(-length / 5));
  return v[1] > 5 ? 3 : 0; /* A large disturbance makes it report an error. */
}

void *fmi2Instantiate(void) { return create(); }
void fmi2FreeInstance(void *v) { free(v); }
int fmi2GetReal(void *v, const unsigned *refs, size_t n, double *out) { return get(v, refs, n, out); }
int fmi2SetReal(void *v, const unsigned *refs, size_t n, const double *in) { return set(v, refs, n, in); }
int fmi2DoStep(void *v, double time, double length) { return step(v, length); }

void *fmi3InstantiateCoSimulation(void) { return create(); }
void fmi3FreeInstance(void *v) { free(v); }
int fmi3GetFloat64(void *v, const unsigned *refs, size_t n, double *out) { return get(v, refs, n, out); }
int fmi3SetFloat64(void *v, const unsigned *refs, size_t n, const double *in) { return set(v, refs, n, in); }
int fmi3DoStep(void *v, double time, double length) { return step(v, length); }
