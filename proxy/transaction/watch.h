/* WATCH: the keys are watched by their server, on a connection that the client has to itself until
 * EXEC. Whenever the proxy cannot vouch for that watch, EXEC aborts as if a key had changed. */
#pragma once

#include "proxy/routing/invocation.h"
#include "proxy/routing/lease.h"

struct watch {
    struct lease lease;
    struct router *router;
    unsigned slot;
    bool in_sharded_database;
    bool is_broken;
};

extern const struct handler watch_handlers[];

/* Call when a WATCH is to be answered with an error. */
void watch_note_refusal(const struct invocation *invocation);

/* Takes the session's watch from it; NULL if there is none. */
struct watch *watch_take(struct session *session);

/* Whether an EXEC in this protocol can rely on it. */
bool watch_is_intact(const struct watch *watch, int protocol);

/* Each frees it, and accepts NULL: one that has had its EXEC, and one that has not. */
void watch_end(struct watch *watch);
void watch_cancel(struct watch *watch);
