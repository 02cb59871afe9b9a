/* A co-simulation FMU for FMI 2 or 3 (-DFMI=2) that rejects every call the standard forbids.

     5 dx/dt = gain pumps open mode valve + d + trim + sum of i feeds[i] - x,   in exact steps.

   The token says which steps it takes: "any", "equal", or one size. Certain values of d make it
   fail. It writes what happens to the file that STRICT_FMU_JOURNAL names. strict.py holds its
   model description, and appends the rest of the interface, all of which is illegal to call. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED, CONFIGURING, INITIALISING, STEPPING, ENDING, TERMINATED, FAILED, BROKEN };
enum { TIME, VALVE, D, X, GAIN, PUMPS, OPEN, MODE, TRIM, RATE, STOP_AT, HIGH, TAU, N, LABEL,
       FEEDS = 20, COPIES = 30, SLOTS = 40 };

typedef void Logger2(void *, const char *, int, const char *, const char *, ...);
typedef void Logger3(void *, int, const char *, const char *);
typedef struct {
  double v[SLOTS], step;
  int state;
  bool set_up, set_since_step, equal_steps, logs;
  char name[100];
  void *logger;
} Unit;

static void journal(const char *what, double number) {
  FILE *file = fopen(getenv("STRICT_FMU_JOURNAL"), "a");
  fprintf(file, "%s %.17g\n", what, number);
  fclose(file);
}

static int illegal(const char *what) {
  char line[200];
  snprintf(line, sizeof line, "ILLEGAL:%s", what);
  journal(line, 0);
  return ERROR;
}
#define REQUIRE(condition) if (!(condition)) return illegal(#condition)

static int report(Unit *u, int status, const char *text) {
  if (u->logs && FMI == 2) ((Logger2 *)u->logger)(NULL, u->name, status, "", "%s", text);
  if (u->logs && FMI == 3) ((Logger3 *)u->logger)(NULL, status, "", text);
  if (status >= ERROR) u->state = status == FATAL ? BROKEN : FAILED;
  return status;
}

static void *create(const char *name, const char *token, void *logger) {
  Unit *u = calloc(1, sizeof(Unit));
  u->v[X] = u->v[GAIN] = u->v[PUMPS] = u->v[OPEN] = u->v[MODE] = 1;
  u->v[FEEDS] = 0.25, u->v[FEEDS + 1] = -0.125;
  u->v[STOP_AT] = 1e9, u->v[TAU] = 5, u->v[N] = 2;
  u->equal_steps = strcmp(token, "any"), u->step = atof(token), u->logger = logger;
  snprintf(u->name, sizeof u->name, "%s", name);
  journal("instantiate", 0);
  return u;
}

static bool has_type(unsigned ref, const char *type) {
  const char *own = FMI == 2 ? "Real" : ref == TRIM ? "Float32" : "Float64";
  if (ref == PUMPS) own = FMI == 2 ? "Integer" : "Int32";
  if (ref == MODE) own = FMI == 2 ? "Integer" : "Int64";
  if (ref == OPEN || ref == HIGH) own = "Boolean";
  if (ref == N) own = "UInt64";
  if (ref == LABEL) own = "String";
  return !strcmp(type, own);
}

static bool may_set(Unit *u, unsigned ref) {
  bool input = ref == VALVE || ref == D || ref == OPEN || ref == TRIM || ref / 10 == FEEDS / 10;
  bool tunable = ref == PUMPS || ref == MODE;
  bool exact = tunable || ref == X || ref == GAIN || ref == STOP_AT || ref == LABEL;
  switch (u->state) {
    case INSTANTIATED: return exact || (input && FMI == 3);
    case CONFIGURING: return ref == N;
    case INITIALISING: return exact || input;
    case STEPPING: return input || tunable;
    default: return false;
  }
}

static size_t size(Unit *u, unsigned ref) { return FMI == 3 && ref >= FEEDS ? u->v[N] : 1; }

static int exchange(Unit *u, bool set, const char *type, const unsigned *refs, size_t n,
                    double *values, size_t count) {
  size_t total = 0;
  for (size_t i = 0; i < n; i++) total += size(u, refs[i]);
  REQUIRE(total == count);
  REQUIRE(set || (u->state >= INITIALISING && u->state <= TERMINATED && !u->set_since_step));
  u->v[RATE] = 1 - pow(u->v[X] - 2, 2) - pow(u->v[VALVE], 2);
  u->v[HIGH] = u->v[X] > 1.5;
  for (int i = 0; i < u->v[N]; i++) u->v[COPIES + i] = (i + 1) * u->v[X];
  for (size_t i = 0; i < n; i++) {
    REQUIRE(has_type(refs[i], type) && (!set || may_set(u, refs[i])));
    for (size_t j = 0; j < size(u, refs[i]); j++, values++) {
      if (set) u->v[refs[i] + j] = *values;
      else *values = u->v[refs[i] + j];
    }
  }
  REQUIRE(u->v[PUMPS] >= 0 && u->v[PUMPS] <= 3 && (u->v[MODE] == 1 || u->v[MODE] == 3));
  u->set_since_step |= set && u->state == STEPPING;
  return OK;
}

static int step(Unit *u, double time, double length) {
  double *v = u->v;
  REQUIRE(u->state == STEPPING && length > 0 && fabs(time - v[TIME]) < 1e-9);
  if (!u->step) u->step = length;
  REQUIRE(!u->equal_steps || length == u->step);
  journal("step", length);
  u->set_since_step = false;
  if (v[D] == 6) return report(u, ERROR, "the tank burst");
  if (v[D] == 7) return report(u, FATAL, "memory is corrupt");
  if (v[D] == 8) return u->state = ENDING, report(u, DISCARD, "no convergence");
  if (time + length >= v[STOP_AT]) u->state = ENDING, length = v[STOP_AT] - time;
  double goal = v[GAIN] * v[PUMPS] * v[OPEN] * v[MODE] * v[VALVE] + v[D] + v[TRIM];
  for (int i = 0; i < v[N]; i++) goal += (i + 1) * v[FEEDS + i];
  v[X] = goal + (v[X] - goal) * exp(-length / v[TAU]);
  v[TIME] = time + length;
  return v[D] == 4 ? report(u, WARNING, "the tank is hot") : OK;
}

static int move(Unit *u, int from, int to) {
  REQUIRE(u->state == from);
  u->state = to;
  return OK;
}

#define JOIN(version, name) fmi##version##name
#define NAMED(version, name) JOIN(version, name)
#define API(name) NAMED(FMI, name)
#if FMI == 2
#define COUNT_ARGUMENT
#define COUNT n
#else
#define COUNT_ARGUMENT , size_t count
#define COUNT count
#endif
#define ACCESS(Type, type)                                                                  \
  int API(Set##Type)(Unit *u, const unsigned *refs, size_t n, type *in COUNT_ARGUMENT) {    \
    double values[SLOTS];                                                                   \
    for (size_t i = 0; i < COUNT; i++) values[i] = in[i];                                   \
    return exchange(u, true, #Type, refs, n, values, COUNT);                                \
  }                                                                                         \
  int API(Get##Type)(Unit *u, const unsigned *refs, size_t n, type *out COUNT_ARGUMENT) {   \
    double values[SLOTS] = {0};                                                             \
    int status = exchange(u, false, #Type, refs, n, values, COUNT);                         \
    for (size_t i = 0; i < COUNT; i++) out[i] = values[i];                                  \
    return status;                                                                          \
  }

int API(SetString)(Unit *u, const unsigned *refs, size_t n, const char **in) {
  REQUIRE(n == 1 && *refs == LABEL && may_set(u, LABEL));
  if (!strcmp(*in, "slow")) u->v[TAU] = 10;
  return strcmp(*in, "wrong") ? OK : report(u, ERROR, "no such label");
}
int API(SetDebugLogging)(Unit *u, bool on, size_t n, const char **categories) {
  for (size_t i = 0; i < n; i++) REQUIRE(!strncmp(categories[i], "logStatus", 9));
  u->logs = on;
  return OK;
}
int API(EnterInitializationMode)(Unit *u) {
  REQUIRE(u->set_up || FMI == 3);
  return move(u, INSTANTIATED, INITIALISING);
}
int API(ExitInitializationMode)(Unit *u) { return move(u, INITIALISING, STEPPING); }
int API(Terminate)(Unit *u) {
  REQUIRE(u->state == STEPPING || u->state == ENDING);
  journal("terminate", u->v[TIME]);
  u->state = TERMINATED;
  return u->v[D] == 3 ? report(u, ERROR, "cannot write the report") : OK;
}
void API(FreeInstance)(Unit *u) {
  if (u->state == STEPPING || u->state == ENDING) illegal("freed before terminate");
  if (u->state == BROKEN) illegal("freed after a fatal error");
  journal("free", 0);
  free(u);
}

#if FMI == 2
ACCESS(Real, double) ACCESS(Integer, int) ACCESS(Boolean, int)
void *fmi2Instantiate(const char *name, int kind, const char *token, const char *resources,
                      void **callbacks) {
  return kind == 1 ? create(name, token, callbacks[0]) : NULL;
}
int fmi2SetupExperiment(Unit *u) { return u->set_up = true, move(u, INSTANTIATED, INSTANTIATED); }
int fmi2DoStep(Unit *u, double time, double length) {
  int status = step(u, time, length);
  return u->state == ENDING ? DISCARD : status;
}
int fmi2GetBooleanStatus(Unit *u, int kind, int *terminated) {
  REQUIRE(kind == 3 && u->state == ENDING);
  *terminated = u->v[D] != 8;
  return OK;
}
int fmi2GetRealStatus(Unit *u, int kind, double *reached) {
  REQUIRE(kind == 2 && u->state == ENDING);
  *reached = u->v[TIME];
  return OK;
}
#else
ACCESS(Float64, double) ACCESS(Float32, float) ACCESS(Int32, int32_t) ACCESS(Int64, int64_t)
ACCESS(UInt64, uint64_t) ACCESS(Boolean, bool)
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logging, bool events, bool early,
                                  void *required, size_t n, void *environment, void *logger) {
  return events ? NULL : create(name, token, logger);
}
int fmi3EnterConfigurationMode(Unit *u) { return move(u, INSTANTIATED, CONFIGURING); }
int fmi3ExitConfigurationMode(Unit *u) { return move(u, CONFIGURING, INSTANTIATED); }
int fmi3DoStep(Unit *u, double time, double length, bool no_return, bool *event, bool *terminate,
               bool *early, double *reached) {
  int status = step(u, time, length);
  *event = *early = false;
  *terminate = status == OK && u->state == ENDING;
  *reached = u->v[TIME];
  return status;
}
#endif
