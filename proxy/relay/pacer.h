/* Decides how long a busy worker gathers requests before it writes to the servers. Waking a
 * server costs both sides far more than a request does, so a proxy that passes each one on at once
 * is slower under load than one that waits a moment for more. With few clients or little load
 * there is nothing to gain, and no wait. Does no I/O: times, in microseconds, are passed in. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    PACER_SHORTEST_WAIT_US = 20 /* going to sleep costs about as much */
};

struct pacer {
    int64_t longest_us;  /* limit on `interval_us`; set by the owner, and the rest zeroed */
    int64_t interval_us; /* the least time between writes to the servers */
    int64_t written_us;  /* when they were last written to */

    /* What has been seen in this period, from which the next one's interval is chosen. */
    uint32_t period;
    int64_t started_us;
    int64_t started_cpu_us;
    uint64_t arrivals;
    uint64_t squares; /* each client's arrivals, squared and summed */
};

/* One client's part of the count; starts zeroed. */
struct pacer_share {
    uint32_t period;
    uint32_t arrivals;
};

/* Notes that a client's requests, one or a pipeline, have arrived. */
static inline void pacer_count(struct pacer *pacer, struct pacer_share *share)
{
    if (share->period != pacer->period)
        *share = (struct pacer_share){.period = pacer->period};
    pacer->arrivals++;
    pacer->squares += 2 * (uint64_t)share->arrivals++ + 1;
}

bool pacer_period_is_over(const struct pacer *pacer, int64_t now_us);

/* Chooses the interval and starts a new period. `cpu_us` is the thread's CPU time so far. */
void pacer_review(struct pacer *pacer, int64_t now_us, int64_t cpu_us);

/* How long to wait before a write that is due now. The caller then makes that write. */
int64_t pacer_next_write(struct pacer *pacer, int64_t now_us);
