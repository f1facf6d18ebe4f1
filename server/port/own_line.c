#include "server/port/own_line.h"

#include <poll.h>

#include "server/port/invalidations.h"
#include "server/port/lanes.h"
#include "server/port/stall.h"

enum {
    IDLE_S = 5
};

struct opening {
    struct part_listener listener;
    struct request *request;
};

static struct backend *connect_for(struct caller *caller, struct dialect dialect,
                                   backend_push_handler *handler)
{
    if (!caller->line && !caller->collector)
        LIST_INSERT_HEAD(&caller->port->with_lines, caller, line_link);
    struct backend *backend = lanes_connect(caller->port, dialect, BACKEND_DEDICATED);
    backend_accept_pushes(backend, handler, caller);
    return backend;
}

static void ignore_push(void *context, struct rope *push)
{
    (void)context, (void)push;
}

static void disconnect(struct caller *caller, struct backend **place)
{
    struct backend *backend = *place;
    if (!backend)
        return;
    *place = NULL;
    if (!caller->line && !caller->collector)
        LIST_REMOVE(caller, line_link);
    backend_accept_pushes(backend, ignore_push, NULL);
    backend_retire(backend);
}

void own_line_close(struct caller *caller)
{
    disconnect(caller, &caller->line);
}

/* A server that is busy with a script, or full, says so in place of a greeting. */
static void note_refusal(struct caller *caller, struct slice error)
{
    const char *quote = memmem(error.data, error.length, CONNECTOR_QUOTE, strlen(CONNECTOR_QUOTE));
    const char *end = memrchr(error.data, ')', error.length);
    if (!quote || !end || end < quote)
        return;
    quote += strlen(CONNECTOR_QUOTE);
    free(caller->line_refusal);
    caller->line_refusal = memory_format("%.*s", (int)(end - quote), quote);
}

static void on_opened(struct part_listener *listener, struct request *part)
{
    struct opening *opening = CONTAINER_OF(listener, struct opening, listener);
    struct request *request = opening->request;
    free(opening);
    struct caller *caller = caller_of(request->client);
    caller->is_opening_line = false;
    if (part->was_not_sent && caller->line && request->client->state != CLIENT_CLOSED)
        note_refusal(caller, rope_flatten(request_pool(part), &part->reply));
    bool has_failed = part->was_lost || part->was_not_sent;
    request_answer(request);
    if (!has_failed)
        return;
    own_line_close(caller);
    /* The next attempt waits for the next review. */
    if (caller_client(caller)->state == CLIENT_OPEN && !caller->line_refusal)
        stall_begin(caller);
}

static void encode_name(const struct caller *caller, struct rope *output)
{
    ENCODE_COMMAND(port_pool(caller->port), output, slice_of("CLIENT"), slice_of("SETNAME"),
                   slice_of(caller->name ? caller->name : ""));
}

/* The round trip keeps commands from queueing for a connection that may come much later. */
void own_line_open(struct caller *caller)
{
    struct client *client = caller_client(caller);
    struct opening *opening = memory_new(1, sizeof(*opening));
    *opening = (struct opening){{on_opened}, request_start(client, 0)};
    opening->request->muted = true;
    opening->request->aim = NO_SLOT;
    client_hold(client);
    caller->is_opening_line = true;
    caller->line = connect_for(caller, caller->dialect, invalidations_pass_on);
    backend_make_impatient(caller->line);
    struct rope *output = backend_begin(caller->line);
    if (caller_is(caller, CALLER_PROXY) && caller->name)
        encode_name(caller, output);
    else
        ENCODE_COMMAND(port_pool(caller->port), output, slice_of("PING"));
    backend_submit(caller->line, request_start_part(opening->request, &opening->listener));
}

void own_line_note_loss(struct caller *caller)
{
    if (own_line_holds_state(caller) && !caller->is_opening_line)
        client_finish(caller_client(caller));
    own_line_close(caller);
}

void own_line_tell(struct caller *caller, const struct slice *words, size_t count)
{
    if (!caller->line || !backend_is_connected(caller->line))
        return;
    encode_strings(port_pool(caller->port), backend_begin(caller->line), words, count);
    backend_submit(caller->line, request_start_chore(caller->port->node->relay, NULL));
}

void own_line_tell_name(struct caller *caller)
{
    if (!caller_is(caller, CALLER_PROXY) || !caller->line || !backend_is_connected(caller->line))
        return;
    encode_name(caller, backend_begin(caller->line));
    backend_submit(caller->line, request_start_chore(caller->port->node->relay, NULL));
}

void own_line_keep_alive(struct caller *caller)
{
    if (caller->line && own_line_holds_state(caller) && backend_is_idle(caller->line))
        own_line_tell(caller, (struct slice[]){slice_of("PING")}, 1);
}

void own_line_open_collector(struct caller *caller)
{
    if (!caller->collector)
        caller->collector =
            connect_for(caller, (struct dialect){.protocol = 3}, invalidations_collect);
}

void own_line_close_collector(struct caller *caller)
{
    disconnect(caller, &caller->collector);
}

/* Invalidations may be missed from now on, and a client learns that from the end of this one. */
static void lose_collector(struct caller *caller)
{
    client_finish(caller_client(caller));
    own_line_close_collector(caller);
}

/* A client with commands that wait for their turn is not being read. */
static bool has_gone(const struct client *client)
{
    struct pollfd state = {.fd = client->connection.socket, .events = POLLRDHUP};
    return client->state == CLIENT_CLOSED || poll(&state, 1, 0) > 0;
}

static bool is_unwanted(const struct caller *caller)
{
    const struct client *client = caller_client(caller);
    if (client->oldest)
        return client->oldest->patient && has_gone(client);
    return !own_line_holds_state(caller) && !caller->transaction &&
           client->relay->seconds - caller->active_s >= IDLE_S;
}

void own_line_sweep(struct port *port)
{
    for (struct caller *next, *caller = LIST_FIRST(&port->with_lines); caller; caller = next) {
        next = LIST_NEXT(caller, line_link);
        if (caller->line && (backend_is_unavailable(caller->line) || is_unwanted(caller) ||
                             (caller->is_opening_line && !lanes_are_connected(port))))
            own_line_note_loss(caller);
        if (caller->collector && backend_is_unavailable(caller->collector))
            lose_collector(caller);
    }
}

void own_line_abandon_all(struct port *port)
{
    for (struct caller *caller; (caller = LIST_FIRST(&port->with_lines));) {
        if (caller->line)
            own_line_note_loss(caller);
        if (caller->collector)
            lose_collector(caller);
    }
}
