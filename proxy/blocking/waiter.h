/* One command that waits at one server, on a leased connection. It can be interrupted without
 * losing an item: the server is asked to unblock it, and its reply, whichever it is, is read. */
#pragma once

#include "proxy/routing/lease.h"

struct waiter {
    /* Set by the owner, who also sets `lease.rerouted`. `done` may free the waiter. */
    void (*done)(struct waiter *waiter);
    struct lease lease;

    struct request *part; /* has the reply, once it is done */
    bool is_interrupted;
    bool was_unblocked; /* by the server, so the reply is that to a timeout */
    bool was_withdrawn; /* it was interrupted before it was sent, so the reply means nothing */
    bool was_dropped; /* the connection ended before any of the reply, or its master was demoted */
    bool was_evicted; /* the latter, so it has taken nothing */

    /* The rest is waiter.c's. */
    struct router *router;
    struct part_listener part_listener, unblock_listener;
    bool is_unblocking;
    unsigned unblock_count;
};

/* Returns the rope for its commands, `further` more than one; then call waiter_submit(). The
 * group's master must be admitting. */
struct rope *waiter_begin(struct waiter *waiter, struct router *router, size_t group,
                          struct dialect dialect, struct request *whole);
void waiter_submit(struct waiter *waiter, uint32_t further);

/* Ends the wait as if its time were up. Never calls `done` before it returns. */
void waiter_interrupt(struct waiter *waiter);
