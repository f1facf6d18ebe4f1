#include "server/port/caller.h"

#include "server/port/channels.h"
#include "server/port/multi.h"
#include "server/port/own_line.h"
#include "server/port/precheck.h"
#include "server/port/stall.h"
#include "server/port/witness.h"

void caller_open(struct port *port, struct client *client)
{
    *caller_of(client) = (struct caller){.port = port,
                                         .dialect = DIALECT_PLAIN,
                                         .id = ++port->last_id,
                                         .opened_s = client->relay->seconds,
                                         .active_s = client->relay->seconds};
    port->client_count++;
}

static void forget_state(struct caller *caller)
{
    multi_forget(caller);
    channels_leave_all(caller);
    witness_leave(caller);
    caller->port->proxy_count -= caller_is(caller, CALLER_PROXY);
    caller->modes = 0;
    caller->redirect = 0;
    caller->no_evict = false;
    free(caller->name);
    free(caller->user);
    caller->name = caller->user = NULL;
    rope_clear(port_pool(caller->port), &caller->handshake);
    caller->handshake_count = 0;
}

void caller_reset(struct caller *caller)
{
    forget_state(caller);
    own_line_close(caller);
    caller->dialect = DIALECT_PLAIN;
}

/* The line stays, since a client may send its commands and close. */
void caller_close(struct caller *caller)
{
    caller->port->client_count--;
    if (caller->turn.state != TURN_IN_USE)
        caller_end_turn(caller);
    stall_end(caller);
    precheck_forget(caller);
    forget_state(caller);
    own_line_close_collector(caller);
}

void caller_free(struct caller *caller)
{
    caller_end_turn(caller);
    own_line_close(caller);
    free(caller->line_refusal);
}

struct caller *caller_find(struct port *port, int64_t id)
{
    struct client *client;
    LIST_FOREACH (client, &port->node->relay->clients, link)
        if (caller_of(client)->id == (uint64_t)id && client->state <= CLIENT_FINISHING)
            return caller_of(client);
    return NULL;
}

void caller_hang_up(struct request *request)
{
    struct client *client = request->client;
    if (request_is_part(request))
        client_close(client);
    for (struct request *next = request; next && client->state != CLIENT_CLOSED;
         next = next->next_of_client)
        next->muted = true;
    client_finish(client);
    request_answer(request);
}

/* A reply that has begun to leave cannot be interrupted, and a push must not overtake another. */
struct rope *caller_begin_push(struct caller *caller)
{
    struct client *client = caller_client(caller);
    caller->has_queued_push =
        client->oldest && (caller->has_queued_push || client->oldest->streaming);
    return caller->has_queued_push ? request_begin_push(client) : &client->connection.output;
}

void caller_end_push(struct caller *caller)
{
    struct client *client = caller_client(caller);
    if (caller->has_queued_push)
        request_end_push(client);
    else
        connection_send(&client->connection);
    /* A proxy's connection stands for many subscribers. */
    enum setting_id id =
        caller_is(caller, CALLER_PROXY) ? SETTING_MAX_UNREAD_REPLIES : SETTING_MAX_UNREAD_MESSAGES;
    size_t limit = port_setting(caller->port, id);
    if (client->state != CLIENT_CLOSED && client_unread_bytes(client) > limit)
        client_cut_off(client, limit, setting_name(id));
}

void caller_end_turn(struct caller *caller)
{
    struct caller_turn turn = caller->turn;
    if (turn.state == TURN_NONE)
        return;
    caller->turn = (struct caller_turn){0};
    free(turn.failure);
    keys_end_turn(turn.handle);
}
