#include "dashboard/move/fence.h"

#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "coord/marker.h"
#include "dashboard/move/connections.h"
#include "dashboard/roster.h"

enum {
    FIRST_PAUSE_US = 200,
    LONGEST_PAUSE_US = 20000,
    STRANGER_PATIENCE_MS = 2000,
    STRANGER_PAUSE_MS = 50,
};

static bool is_anyone_awaited(const json_t *records, uint64_t overdue, uint64_t wanted)
{
    for (size_t i = 0; i < json_array_size(records); i++) {
        uint64_t epoch = roster_epoch_of(json_array_get(records, i));
        if (epoch >= overdue && epoch < wanted)
            return true;
    }
    return false;
}

bool fence_await(struct errand *errand, struct liaison *liaison, int64_t deadline_ms,
                 json_t **records, struct error *error)
{
    int64_t started_us = clock_read_us(CLOCK_MONOTONIC);
    while ((*records = liaison_list_proxies(liaison, error))) {
        if (!is_anyone_awaited(*records, errand->overdue_epoch, liaison_epoch(liaison)))
            return true;
        json_decref(*records);
        *records = NULL;
        if (clock_now_ms() >= deadline_ms)
            return true;
        int64_t waited_us = clock_read_us(CLOCK_MONOTONIC) - started_us;
        usleep(MIN(FIRST_PAUSE_US + waited_us / 16, LONGEST_PAUSE_US));
    }
    return false;
}

bool fence_await_all(struct errand *errand, struct liaison *liaison, struct error *error)
{
    json_t *records;
    bool is_answered = fence_await(errand, liaison, INT64_MAX, &records, error);
    json_decref(records);
    return is_answered;
}

struct roll {
    const json_t *records;
    uint64_t epoch;
};

static bool is_laggard(void *context, struct slice name)
{
    const struct roll *roll = context;
    return roster_is_laggard(roll->records, roll->epoch, name);
}

bool fence_await_strangers(struct errand *errand, struct liaison *liaison, struct channel *source,
                           struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + STRANGER_PATIENCE_MS;
    for (json_t *records; (records = liaison_list_proxies(liaison, error));) {
        size_t count = connections_count(source, is_laggard, &(struct roll){records, 0});
        json_decref(records);
        if (count == 0 || clock_now_ms() >= deadline_ms)
            return channel_check(source, error);
        if (!halt_sleep(&errand->halt, STRANGER_PAUSE_MS, error))
            break;
    }
    return false;
}

bool fence_raise(const struct errand *errand, struct channel *source, uint64_t epoch,
                 const json_t *records, struct error *error)
{
    struct marker_rule rule = marker_rule(errand->topology->cluster_id, epoch);
    channel_post(source,
                 CHANNEL_COMMAND(slice_of("ACL"), slice_of("SETUSER"), slice_of(MARKER_USER),
                                 slice_of("off"), slice_of("resetkeys"), slice_of(rule.text)));
    size_t killed = connections_kill(source, is_laggard, &(struct roll){records, epoch});
    if (killed > 0)
        log_warning("fencing server %s: closing %zu connections of proxies that have not applied "
                    "epoch %" PRIu64,
                    channel_address(source)->text, killed, epoch);
    return channel_settle(source, error);
}
