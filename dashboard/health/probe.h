/* A connection to one server, on which it is asked for INFO again and again and can be given a
 * role. Reconnects by itself and never blocks. Belongs to one event loop. */
#pragma once

#include "common/net/dialer.h"
#include "dashboard/servers/server_info.h"

/* What is known of a server. Times are clock_now_ms()'s. */
struct server_view {
    bool checked;         /* it has answered or failed at least once */
    bool answering;       /* the rest holds only if so */
    struct error failure; /* why it is not answering */
    struct server_info info;
    int64_t connected_ms; /* it has not restarted since then */
    int64_t asked_ms;     /* `info` is no older than this */
    struct error refusal; /* its answer to the last REPLICAOF, if that was an error; else empty */
};

struct probe;

/* The view is new. Returns whether all is well, in which case the next check can wait longer.
 * Must not free the probe. */
typedef bool probe_callback(void *context);

struct probe *probe_new(struct event_base *base, struct dialer *dialer,
                        const struct address *address, probe_callback *callback, void *context);
void probe_free(struct probe *probe);

/* The silence after which the server counts as not answering. Set it before the loop turns. */
void probe_set_timeout(struct probe *probe, int64_t timeout_ms);

const struct server_view *probe_view(const struct probe *probe);

/* Sends REPLICAOF, with NO ONE if `master` is NULL. Only from the callback, while the server is
 * answering: the command then reaches the very process that the view describes, or none. */
void probe_set_master(struct probe *probe, const struct address *master);
