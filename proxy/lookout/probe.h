/* One standing connection that asks a server about its replication again and again, and so knows
 * whether the server is lost, as coord/testimony.h defines that. Belongs to the main thread. */
#pragma once

#include "common/net/dialer.h"
#include "common/slice.h"

struct probe;

enum {
    PROBE_HISTORY_SIZE = 41
};

/* What all probes have in common. It outlives them, and its times may change. */
struct probe_means {
    struct event_base *base;
    struct dialer *dialer;
    const char *name; /* of the connections */
    int64_t interval_ms, down_after_ms;
};

/* Where a server stands in a history of writes. */
struct probe_report {
    enum {
        PROBE_UNFIT, /* not connected, busy, or a replica without a link */
        PROBE_MASTER,
        PROBE_REPLICA,
    } role;
    char history[PROBE_HISTORY_SIZE]; /* the replication id, which replicas of replicas share too */
    int64_t offset;
    int64_t asked_us; /* the server answered after this time */
};

/* There is a new report, or probe_is_lost() has changed. Must not free a probe. */
typedef void probe_callback(void *context);

struct probe *probe_new(const struct probe_means *means, const struct address *address,
                        probe_callback *callback, void *context);
void probe_free(struct probe *probe);

/* Asks without waiting for the interval, unless a question is open or there is no connection. */
void probe_hurry(struct probe *probe);

const struct address *probe_address(const struct probe *probe);
const struct probe_report *probe_report(const struct probe *probe);
bool probe_is_lost(const struct probe *probe);
