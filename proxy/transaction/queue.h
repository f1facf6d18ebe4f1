/* The commands that a client has sent since MULTI. The proxy keeps them until EXEC, so that no
 * server connection is tied up meanwhile. Owned by the session, and then by EXEC. */
#pragma once

#include "proxy/routing/invocation.h"

struct queued {
    const struct command *command;
    int database;  /* that the SELECTs before it have chosen */
    bool is_later; /* runs after the commands on data */
};

struct transaction {
    struct rope calls; /* as requests for a server, one after another */
    struct queued *queued;
    size_t count;
    int database;    /* as of the last command */
    int slot;        /* of the keys so far, or -1; followed under `cross-slot strict` only */
    unsigned aim;    /* in native mode: its one slot's, AIM_KEYS, or AIM_SERVER before any */
    bool is_dirty;   /* a command was refused, so none will run */
    bool runs_alone; /* it needs more than the client's usual connections */
};

extern const struct handler queue_handlers[];

/* Queues the call and answers it, or refuses it. */
void queue_add(const struct invocation *invocation);

/* Says that a call was refused, which in a transaction dooms it. */
void queue_note_refusal(struct session *session);

/* Whether the commands that end a transaction must wait for the client's earlier requests. */
bool queue_needs_quiet(const struct session *session);

/* Leaves the session's transaction, and returns it; NULL if there is none. */
struct transaction *queue_take(struct session *session);

/* Accepts NULL. */
void queue_free(struct buffer_pool *pool, struct transaction *transaction);

/* Drops the session's transaction and watch. */
void queue_discard(struct station *station, struct session *session);
