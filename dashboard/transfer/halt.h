/* Tells a thread that waits on sockets to give up. Any thread may raise it, and it stays raised. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "common/error.h"

struct halt {
    int descriptor; /* readable once it is raised */
    atomic_bool is_raised;
};

enum halt_wake {
    HALT_READY,
    HALT_TIMED_OUT,
    HALT_RAISED,
};

bool halt_init(struct halt *halt, struct error *error);
void halt_clear(struct halt *halt);

/* Safe in a signal handler. */
void halt_raise(struct halt *halt);

/* Waits for poll() `events` on `descriptor`, or with -1 only for the time to pass. */
enum halt_wake halt_wait(const struct halt *halt, int descriptor, short events, int64_t timeout_ms);

/* False, with an error that says so, once it is raised. */
bool halt_check(const struct halt *halt, struct error *error);

/* The same after a sleep. */
bool halt_sleep(const struct halt *halt, int64_t ms, struct error *error);
