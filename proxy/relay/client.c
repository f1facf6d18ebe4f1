#include "proxy/relay/client.h"

#include <linux/sockios.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/net/socket.h"
#include "common/timer.h"
#include "proxy/relay/http_door.h"
#include "proxy/relay/http_guard.h"
#include "proxy/relay/request.h"

enum {
    LINGER_MS = 2000,
    TICK_MS = 100,
    READER_PATIENCE_MS = 1000,
};

/* A client's share of the back ends' queues. One request of any size always gets through. */
#define OPEN_BYTES_LIMIT (4 * MIB)
#define USUAL_OUTPUT (2 * KIB)

static struct client *client_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct client, connection);
}

static struct buffer_pool *pool_of(struct client *client)
{
    return &client->relay->loop.pool;
}

/* `queue` is SIOCINQ for bytes that we have not read, or SIOCOUTQ for those that the peer's
 * kernel has not acknowledged. */
static bool kernel_holds_bytes(const struct client *client, unsigned long queue)
{
    int count = 0;
    return ioctl(client->connection.socket, queue, &count) == 0 && count > 0;
}

/* Input that meets a closed socket resets the connection, which loses the replies that are still
 * on their way and fails the write of a client that has yet to read its error. */
static bool needs_lingering(const struct client *client)
{
    if (client->input_ended || client->linger_ticks >= LINGER_MS / TICK_MS)
        return false;
    /* Idle connections in a pool must not hold up a shutdown. */
    return !client->relay->draining || kernel_holds_bytes(client, SIOCINQ) ||
           kernel_holds_bytes(client, SIOCOUTQ);
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct client *client = context;
    if (client->state == CLIENT_LINGERING && !kernel_holds_bytes(client, SIOCOUTQ))
        client->linger_ticks++;
    connection_revisit(&client->connection);
}

static void revisit_after_a_tick(struct client *client)
{
    if (!client->timer)
        client->timer = memory_require(evtimer_new(client->relay->loop.base, on_tick, client));
    if (!evtimer_pending(client->timer, NULL))
        timer_start(client->timer, TICK_MS);
}

static void enter(struct client *client, enum client_state state)
{
    if (state <= client->state)
        return;
    client->state = state;
    client->waiting = false;
    if (state == CLIENT_LINGERING) {
        shutdown(client->connection.socket, SHUT_WR);
    } else if (state == CLIENT_CLOSED) {
        if (client->timer)
            event_free(client->timer);
        connection_close(&client->connection);
        request_drop_replies(client);
    }
    connection_revisit(&client->connection);
}

void client_finish(struct client *client)
{
    enter(client, CLIENT_FINISHING);
}

void client_close(struct client *client)
{
    enter(client, CLIENT_CLOSED);
}

void client_cut_off(struct client *client, size_t limit, const char *limit_name)
{
    char error[160];
    size_t length =
        snprintf(error, sizeof(error),
                 "-ERR more replies are waiting than %s allows; ask for less at a time, "
                 "or raise that setting\r\n",
                 limit_name);
    struct connection *connection = &client->connection;
    if (relay_may_warn(client->relay))
        log_warning("closing client %s: its unread replies passed %zu bytes, the limit %s",
                    socket_peer(connection->socket).text, limit,
                    client_needs_password(client) &&
                            limit < client->relay->options.max_unread_replies
                        ? "before AUTH"
                        : limit_name);
    bool between_replies =
        connection->output.length == 0 && !(client->oldest && client->oldest->streaming);
    if (!between_replies || send(connection->socket, error, length, MSG_NOSIGNAL) < 0)
        connection_abort(connection);
    client_close(client);
}

static void reject(struct client *client, const struct request_fault *fault)
{
    int socket = client->connection.socket;
    if (!fault->limit)
        log_debug("closing client %s: protocol error: %s", socket_peer(socket).text, fault->text);
    else if (relay_may_warn(client->relay))
        log_warning("closing client %s: its request passed %s", socket_peer(socket).text,
                    fault->limit);
    request_fail(request_start(client, 0), "ERR Protocol error: %s", fault->text);
    client_finish(client);
}

static void take_call(struct client *client, const struct call *call)
{
    struct relay *relay = client->relay;
    if (http_guard_trips(call, !client->has_spoken)) {
        if (http_door_take(client, call))
            return;
        if (relay_may_warn(relay))
            log_warning("closing client %s: it sent an HTTP request, and this port speaks Redis's "
                        "protocol; a web page may be trying to reach it",
                        socket_peer(client->connection.socket).text);
        client_close(client);
        return;
    }
    client->has_spoken = true;
    client->routing = relay->routing;
    if (!relay->options.dispatch(relay->options.context, client, call))
        client->connection.input.start -= call->size;
}

static bool window_is_open(const struct client *client)
{
    return client->open_count == 0 ||
           (client->open_count < client->window && client->open_bytes < OPEN_BYTES_LIMIT &&
            client->routing == client->relay->routing);
}

/* A client that reads, but more slowly than the servers answer, is kept below its limit by
 * waiting for it. One that has stopped may be writing its whole pipeline first, and cannot be
 * waited for. */
static bool is_catching_up(struct client *client)
{
    if (client->connection.output.length < client->relay->options.max_unread_replies / 4 ||
        clock_now_ms() - client->last_read_ms >= READER_PATIENCE_MS)
        return false;
    revisit_after_a_tick(client);
    return true;
}

static void take_requests(struct client *client)
{
    struct relay *relay = client->relay;
    struct input *input = &client->connection.input;
    struct request_limits limits = relay->options.request_limits;
    client->waiting = false;
    while (client->state == CLIENT_OPEN && input_length(input) > 0) {
        if (!window_is_open(client) || is_catching_up(client)) {
            client->waiting = true;
            break;
        }
        limits.unauthenticated = client_needs_password(client);
        struct request_fault fault;
        enum request_status status =
            request_frame(&client->framer, input, &limits, &relay->call, &fault);
        if (status == REQUEST_PARTIAL)
            break;
        if (status == REQUEST_MALFORMED)
            reject(client, &fault);
        else if (relay->call.count > 0)
            take_call(client, &relay->call);
    }
    request_end_batch(client);
    call_trim(&relay->call);
    input_settle(pool_of(client), input);
}

static void limit_early_input(struct client *client)
{
    if (input_length(&client->connection.input) <= client->relay->options.request_limits.request)
        return;
    if (relay_may_warn(client->relay))
        log_warning("closing client %s: what it sent while blocked passed max-request-size",
                    socket_peer(client->connection.socket).text);
    client_close(client);
}

static void on_received(struct connection *connection)
{
    struct client *client = client_of(connection);
    if (client->state != CLIENT_OPEN) {
        input_clear(pool_of(client), &connection->input);
    } else if (client->waiting && client->wait) {
        limit_early_input(client);
    } else if (client->waiting) {
        /* Not before now: most clients that fill their window send no more until it opens. */
        connection_pause_reading(connection);
    } else {
        pacer_count(&connection->loop->pacer, &client->pace);
        take_requests(client);
        if (client->relay->draining)
            connection_revisit(connection);
    }
    if (client->wait && client->wait->heard && client->state == CLIENT_OPEN)
        client->wait->heard(client);
}

static void on_sent(struct connection *connection, size_t length)
{
    struct client *client = client_of(connection);
    if (length > 0 && connection->output.length > 0)
        client->last_read_ms = clock_now_ms();
    client_note_progress(client);
}

static void review_wait(struct client *client)
{
    struct client_wait *wait = client->wait;
    if (!wait || (client->state == CLIENT_OPEN && !client->input_ended && !client->relay->draining))
        return;
    client->wait = NULL;
    wait->unwanted(wait);
}

static void on_ended(struct connection *connection, int cause)
{
    struct client *client = client_of(connection);
    /* Redis runs all that it has read, so a client may send its commands and close. */
    bool has_work = client->waiting || (client->routing == CLIENT_HELD && client->open_count > 0);
    if (cause != 0 && !has_work) {
        client_close(client);
        return;
    }
    if (cause != 0) {
        client->is_deaf = true;
        connection_drop_output(connection);
    }
    client->input_ended = true;
    connection_pause_reading(connection);
    connection_revisit(connection);
    /* Now, ahead of what other clients send in this turn. */
    review_wait(client);
}

static bool is_answered(const struct client *client)
{
    return client->open_count == 0 && client->connection.output.length == 0;
}

static bool has_no_more_to_ask(const struct client *client)
{
    if (client->input_ended)
        return !client->waiting;
    return client->relay->draining && is_answered(client) &&
           input_length(&client->connection.input) == 0 && !kernel_holds_bytes(client, SIOCINQ);
}

void client_set_wait(struct client *client, struct client_wait *wait)
{
    client->wait = wait;
    connection_revisit(&client->connection);
}

static void review_closed(struct client *client)
{
    const struct relay_options *options = &client->relay->options;
    if (!client->reported_closed) {
        client->reported_closed = true;
        options->client_closed(options->context, client);
    }
    if (client->open_count == 0 && !client->connection.wants_revisit) {
        options->client_freed(options->context, client);
        LIST_REMOVE(client, link);
        free(client);
    }
}

static void on_revisit(struct connection *connection)
{
    struct client *client = client_of(connection);
    review_wait(client);
    if (client->waiting)
        take_requests(client);
    if (client->state == CLIENT_OPEN && has_no_more_to_ask(client))
        client_finish(client);
    if (client->state == CLIENT_FINISHING) {
        input_clear(pool_of(client), &connection->input);
        if (is_answered(client))
            enter(client, needs_lingering(client) ? CLIENT_LINGERING : CLIENT_CLOSED);
    }
    if (client->state == CLIENT_LINGERING) {
        if (needs_lingering(client))
            revisit_after_a_tick(client);
        else
            client_close(client);
    }

    if (client->state == CLIENT_CLOSED)
        review_closed(client);
    else if ((!client->waiting || client->wait) && !client->input_ended &&
             !connection_resume_reading(connection))
        client_close(client);
}

static const struct connection_handlers handlers = {
    .received = on_received,
    .sent = on_sent,
    .ended = on_ended,
    .revisit = on_revisit,
};

void client_accept(struct relay *relay, int socket)
{
    struct client *client = memory_new(1, sizeof(*client) + relay->options.session_size);
    client->relay = relay;
    client->trusted = !relay->guarded;
    client->window = REQUEST_FIRST_WINDOW;
    LIST_INSERT_HEAD(&relay->clients, client, link);
    connection_init(&client->connection, &relay->loop, &handlers);
    client->connection.output.least_buffer = USUAL_OUTPUT;
    relay->options.client_opened(relay->options.context, client);
    if (!connection_open(&client->connection, socket))
        client_close(client);
}
