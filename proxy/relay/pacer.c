#include "proxy/relay/pacer.h"

#include <sys/param.h>

enum {
    PERIOD_US = 20000,
    /* A client that waits for each reply loses half an interval a request, a sixth of its cycle. */
    INTERVALS_A_CYCLE = 3,
    LEAST_ARRIVALS_AN_INTERVAL = 4,
    LEAST_BUSY_PERCENT = 20,
};

bool pacer_period_is_over(const struct pacer *pacer, int64_t now_us)
{
    return now_us - pacer->started_us >= PERIOD_US;
}

static int64_t choose_interval(const struct pacer *pacer, int64_t elapsed_us, int64_t busy_us)
{
    if (pacer->arrivals == 0 || busy_us * 100 < elapsed_us * LEAST_BUSY_PERCENT)
        return 0;
    /* The time from one of a client's arrivals to its next. Weighing clients by their arrivals
     * keeps a few fast ones from being slowed for the sake of many occasional ones. */
    double cycle_us = (double)elapsed_us * (double)pacer->arrivals / (double)pacer->squares;
    int64_t interval_us = MIN((int64_t)(cycle_us / INTERVALS_A_CYCLE), pacer->longest_us);
    bool gathers_enough =
        interval_us * (int64_t)pacer->arrivals >= elapsed_us * LEAST_ARRIVALS_AN_INTERVAL;
    return gathers_enough ? interval_us : 0;
}

void pacer_review(struct pacer *pacer, int64_t now_us, int64_t cpu_us)
{
    pacer->interval_us =
        choose_interval(pacer, now_us - pacer->started_us, cpu_us - pacer->started_cpu_us);
    pacer->period++;
    pacer->started_us = now_us;
    pacer->started_cpu_us = cpu_us;
    pacer->arrivals = pacer->squares = 0;
}

int64_t pacer_next_write(struct pacer *pacer, int64_t now_us)
{
    int64_t wait_us = MIN(pacer->written_us - now_us, 0) + pacer->interval_us;
    if (wait_us < PACER_SHORTEST_WAIT_US)
        wait_us = 0;
    pacer->written_us = now_us + wait_us;
    return wait_us;
}
