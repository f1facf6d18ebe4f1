#include "proxy/relay/feed.h"

#include <poll.h>
#include <stdio.h>

#include "common/log.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"
#include "proxy/relay/connector.h"

/* A message and its channel, each as large as a server allows. */
#define PUSH_LIMIT (2 * GIB)

struct feed {
    struct relay *relay;
    const struct feed_handlers *handlers;
    void *context;
    struct connection connection;
    struct connector *connector; /* NULL once it is retired */
    struct event *timer;
    struct reply_framer framer;
    size_t framed; /* leading bytes of the input that the framer has seen */
    bool is_available;
    bool was_heard; /* since the timer last fired */

    /* One PING is out at a time, and stands for the highest mark at its sending. */
    bool is_pinging;
    uint64_t wanted, pinged, reached;
    bool has_commands, ping_follows_commands; /* since that PING; and between it and the last */
    struct address address;
};

static struct feed *feed_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct feed, connection);
}

bool feed_is_connected(const struct feed *feed)
{
    return feed->connection.socket >= 0 && feed->connector;
}

static void ping(struct feed *feed)
{
    if (feed->is_pinging || !feed_is_connected(feed))
        return;
    rope_copy(&feed->relay->loop.pool, &feed->connection.output, slice_of("*1\r\n$4\r\nPING\r\n"));
    connection_send(&feed->connection);
    feed->is_pinging = true;
    feed->pinged = feed->wanted;
    feed->ping_follows_commands = feed->has_commands;
    feed->has_commands = false;
}

static void restart_timer(struct feed *feed)
{
    timer_start(feed->timer, feed->relay->options.server_timeout_ms);
}

static void lose_connection(struct feed *feed, const char *reason)
{
    log_warning("lost the connection for messages from server %s: %s; subscribers miss what it "
                "publishes until it is back",
                feed->address.text, reason);
    connection_abort(&feed->connection);
    restart_timer(feed);
    connector_start(feed->connector);
    feed->handlers->lost(feed->context);
}

static bool on_connected(void *context, int socket)
{
    struct feed *feed = context;
    if (!connection_open(&feed->connection, socket))
        return false;
    feed->framer = (struct reply_framer){0};
    feed->framed = 0;
    feed->is_pinging = feed->was_heard = false;
    feed->is_available = true;
    restart_timer(feed);
    feed->handlers->connected(feed->context, feed);
    ping(feed);
    return true;
}

static void on_attempt_failed(void *context, const char *failure)
{
    log_debug("no connection for messages from server %s: %s",
              ((struct feed *)context)->address.text, failure);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct feed *feed = context;
    if (feed_is_connected(feed)) {
        /* If this thread has been stalled, the silence may be ours and not the server's. */
        struct pollfd state = {.fd = feed->connection.socket, .events = POLLIN};
        if (!feed->is_pinging || feed->was_heard || poll(&state, 1, 0) > 0) {
            feed->was_heard = false;
            ping(feed);
            restart_timer(feed);
            return;
        }
        lose_connection(feed, "no answer within server-timeout-ms");
    }
    feed->is_available = false;
    feed->handlers->progressed(feed->context);
}

/* A server that is busy with a script refuses PING, but goes on pushing. */
static bool is_pong(const struct feed *feed, struct reply reply)
{
    if (reply_failed(reply))
        return slice_begins_with(reply.text, slice_of("BUSY ")) && !feed->ping_follows_commands;
    return slice_is_word(reply.text, "PONG");
}

static void take(struct feed *feed, struct reply reply)
{
    if (reply.type == '>') {
        feed->handlers->pushed(feed->context, feed->connection.input.buffer, reply);
    } else if (feed->is_pinging && is_pong(feed, reply)) {
        feed->is_pinging = false;
        feed->reached = feed->pinged;
        if (feed->wanted > feed->reached)
            ping(feed);
        feed->handlers->progressed(feed->context);
    } else if (reply.type != '+') {
        char reason[256];
        snprintf(reason, sizeof(reason), "it said: %.*s", (int)reply.text.length, reply.text.data);
        lose_connection(feed, reason);
    }
}

static void on_received(struct connection *connection)
{
    struct feed *feed = feed_of(connection);
    struct input *input = &connection->input;
    feed->was_heard = true;
    while (feed_is_connected(feed) && feed->framed < input_length(input)) {
        struct slice bytes = input_bytes(input);
        size_t used;
        enum reply_status status = reply_frame(
            &feed->framer, (struct slice){bytes.data + feed->framed, bytes.length - feed->framed},
            &used);
        feed->framed += used;
        struct reply reply;
        if (status == REPLY_COMPLETE && reply_next(&bytes, &reply)) {
            input->start += feed->framed;
            feed->framed = 0;
            take(feed, reply);
        } else if (status != REPLY_PARTIAL || feed->framed > PUSH_LIMIT) {
            lose_connection(feed, "it sent something that is not a message");
        }
    }
    input_settle(&feed->relay->loop.pool, input);
}

static void on_sent(struct connection *connection, size_t length)
{
    (void)connection, (void)length;
}

static void on_ended(struct connection *connection, int cause)
{
    if (feed_is_connected(feed_of(connection)))
        lose_connection(feed_of(connection), cause ? strerror(cause) : "it closed the connection");
}

static void on_retired(struct connection *connection)
{
    connection_close(connection);
    free(feed_of(connection));
}

static const struct connection_handlers connection_handlers = {
    .received = on_received,
    .sent = on_sent,
    .ended = on_ended,
    .revisit = on_retired,
    .is_server = true,
};

static const struct connector_handlers connector_handlers = {
    .connected = on_connected,
    .failed = on_attempt_failed,
};

struct feed *feed_new(struct relay *relay, const struct address *address,
                      const struct feed_handlers *handlers, void *context)
{
    struct feed *feed = memory_new(1, sizeof(*feed));
    *feed = (struct feed){.relay = relay,
                          .handlers = handlers,
                          .context = context,
                          .is_available = true,
                          .address = *address};
    connection_init(&feed->connection, &relay->loop, &connection_handlers);
    feed->timer = memory_require(evtimer_new(relay->loop.base, on_timer, feed));
    restart_timer(feed);
    feed->connector =
        connector_new(relay, &feed->address, (struct connector_options){.dialect.protocol = 3},
                      &connector_handlers, feed);
    connector_start(feed->connector);
    return feed;
}

void feed_retire(struct feed *feed)
{
    connector_free(feed->connector);
    feed->connector = NULL;
    event_free(feed->timer);
    connection_revisit(&feed->connection);
}

const struct address *feed_address(const struct feed *feed)
{
    return &feed->address;
}

bool feed_is_available(const struct feed *feed)
{
    return feed->is_available;
}

struct rope *feed_output(struct feed *feed)
{
    if (!feed_is_connected(feed))
        return NULL;
    feed->has_commands = true;
    connection_send(&feed->connection);
    return &feed->connection.output;
}

void feed_hurry(struct feed *feed)
{
    connector_hurry(feed->connector);
}

void feed_mark(struct feed *feed, uint64_t mark)
{
    feed->wanted = mark;
    ping(feed);
}

bool feed_has_reached(const struct feed *feed, uint64_t mark)
{
    return feed->reached >= mark || !feed->is_available;
}
