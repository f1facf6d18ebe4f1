#include "server/port/stall.h"

#include "common/clock.h"

enum {
    /* A stalled caller is judged many times in this time, so a longer gap begins a new wait. */
    LONGEST_GAP_MS = 1000,
};

void stall_begin(struct caller *caller)
{
    struct client *client = caller_client(caller);
    caller->stall = request_start(client, 0);
    caller->stall->muted = true;
    client_hold(client);
    LIST_INSERT_HEAD(&caller->port->stalled, caller, stall_link);
}

void stall_end(struct caller *caller)
{
    struct request *request = caller->stall;
    if (!request)
        return;
    caller->stall = NULL;
    LIST_REMOVE(caller, stall_link);
    if (caller->is_deferred)
        TAILQ_REMOVE(&caller->port->ration.deferred, caller, ration_link);
    caller->is_deferred = false;
    request_answer(request);
}

void stall_review(struct port *port)
{
    for (struct caller *next, *caller = LIST_FIRST(&port->stalled); caller; caller = next) {
        next = LIST_NEXT(caller, stall_link);
        if (caller->turn.state != TURN_AWAITED && !caller->is_deferred)
            stall_end(caller);
    }
}

bool stall_is_overdue(struct caller *caller, int64_t limit_ms)
{
    int64_t now_ms = clock_now_ms();
    if (caller->stalled_ms == 0 || now_ms - caller->judged_ms > LONGEST_GAP_MS)
        caller->stalled_ms = now_ms;
    caller->judged_ms = now_ms;
    return now_ms - caller->stalled_ms >= limit_ms;
}

static void on_turn(void *context, enum keys_presence presence, const char *failure)
{
    struct caller *caller = context;
    caller->turn.state = TURN_GRANTED;
    caller->turn.presence = presence;
    caller->turn.failure = failure ? memory_copy_text(failure) : NULL;
    stall_end(caller);
    /* A client with much still to read is not dispatched at once, and must not hold up the slot. */
    const struct client *client = caller_client(caller);
    if (client->state != CLIENT_OPEN ||
        client->connection.output.length >= client->relay->options.max_unread_replies / 4)
        caller_end_turn(caller);
}

void stall_for_turn(struct caller *caller, int database, const struct slice *keys, size_t count)
{
    stall_begin(caller);
    caller->turn.state = TURN_AWAITED;
    caller->turn.handle =
        keys_take_turn(caller->port->node->keys, database, keys, count, on_turn, caller);
}
