#include "proxy/relay/feed.h"

#include <poll.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"
#include "proxy/relay/connector.h"
#include "proxy/relay/redirect.h"

/* A message and its channel, each as large as a server allows. */
#define PUSH_LIMIT (2 * GIB)

enum {
    BUSY_RETRY_MS = 50
};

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
    bool was_heard;    /* since the timer last fired */
    bool has_returned; /* a back end has connected since this was last heard from */
    bool was_ever_connected;
    char refusal[256];

    /* One probe is out at a time. It follows the commands that the server has yet to accept, and
     * stands for the highest mark at its sending. */
    struct rope commands;
    size_t sent_length, probed_length; /* of `commands` */
    bool is_probing, met_busy_server;
    uint64_t wanted, probed, caught_up, in_force;
    struct address address;
};

static struct feed *feed_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct feed, connection);
}

static bool is_connected(const struct feed *feed)
{
    return feed->connection.socket >= 0 && feed->connector;
}

static struct buffer_pool *pool_of(const struct feed *feed)
{
    return &feed->relay->loop.pool;
}

/* Unlike PING, HELLO is answered while a script keeps the server busy. */
static void probe(struct feed *feed)
{
    if (!is_connected(feed))
        return;
    struct rope *output = &feed->connection.output;
    /* New commands do not wait for the probe that is out. */
    size_t skipped = feed->sent_length;
    for (const struct segment *next = feed->commands.head; next; next = next->next) {
        size_t start = MIN(skipped, next->length);
        skipped -= start;
        if (start < next->length) {
            rope_copy(pool_of(feed), output,
                      (struct slice){next->data + start, next->length - start});
            connection_send(&feed->connection);
        }
    }
    feed->sent_length = feed->commands.length;
    if (feed->is_probing)
        return;
    rope_copy(pool_of(feed), output, slice_of("*1\r\n$5\r\nHELLO\r\n"));
    connection_send(&feed->connection);
    feed->is_probing = true;
    feed->met_busy_server = false;
    feed->probed = feed->wanted;
    feed->probed_length = feed->commands.length;
}

static void restart_timer(struct feed *feed)
{
    timer_start(feed->timer, feed->relay->options.server_timeout_ms);
}

static void lose_connection(struct feed *feed, const char *reason)
{
    log_write(feed->relay->expects_loss ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
              "lost the connection for messages from server %s: %s", feed->address.text, reason);
    /* A back end that connected while this was sound, as at start-up, shows no absence. */
    feed->has_returned &= !feed->is_available;
    connection_abort(&feed->connection);
    rope_clear(pool_of(feed), &feed->commands);
    restart_timer(feed);
    connector_start(feed->connector);
    feed->handlers->lost(feed->context);
}

static bool on_connected(void *context, int socket)
{
    struct feed *feed = context;
    if (!connection_open(&feed->connection, socket))
        return false;
    bool has_gap = feed->was_ever_connected && !feed->has_returned;
    feed->framer = (struct reply_framer){0};
    feed->framed = feed->sent_length = 0;
    feed->refusal[0] = '\0';
    feed->is_probing = feed->was_heard = feed->has_returned = false;
    feed->is_available = feed->was_ever_connected = true;
    restart_timer(feed);
    feed->handlers->connected(feed->context, feed, has_gap);
    probe(feed);
    return true;
}

static void on_attempt_failed(void *context, const char *failure)
{
    struct feed *feed = context;
    bool is_refusal = slice_begins_with(slice_of(failure), slice_of(CONNECTOR_QUOTE));
    snprintf(feed->refusal, sizeof(feed->refusal), "%s", is_refusal ? failure : "");
}

static void heed_silence(struct feed *feed)
{
    /* If this thread has been stalled, the silence may be ours and not the server's. */
    struct pollfd state = {.fd = feed->connection.socket, .events = POLLIN};
    bool is_silent = feed->is_probing && !feed->was_heard && poll(&state, 1, 0) <= 0;
    feed->was_heard = false;
    restart_timer(feed);
    if (!is_silent) {
        probe(feed);
    } else if (feed->is_available) {
        feed->is_available = false;
        feed->handlers->lost(feed->context);
    } else if (feed->has_returned ||
               feed->commands.length > feed->relay->options.max_server_queue) {
        lose_connection(feed, "no answer within server-timeout-ms");
    }
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct feed *feed = context;
    if (is_connected(feed)) {
        heed_silence(feed);
    } else {
        feed->is_available = false;
        feed->handlers->progressed(feed->context);
    }
}

static void end_probe(struct feed *feed)
{
    feed->is_probing = false;
    feed->caught_up = feed->probed;
    if (feed->met_busy_server) {
        feed->sent_length = 0;
        timer_start(feed->timer, BUSY_RETRY_MS);
    } else {
        feed->in_force = feed->probed;
        feed->sent_length -= feed->probed_length;
        rope_drop(pool_of(feed), &feed->commands, feed->probed_length);
    }
    if (feed->wanted > feed->probed)
        probe(feed);
    feed->handlers->progressed(feed->context);
}

static void take(struct feed *feed, struct reply reply)
{
    if (reply.type == '>') {
        feed->handlers->pushed(feed->context, feed->connection.input.buffer, reply);
    } else if (feed->is_probing && reply.type == '%') {
        end_probe(feed);
    } else if (reply_failed(reply) && slice_begins_with(reply.text, slice_of("BUSY "))) {
        feed->met_busy_server = true;
    } else if (reply_failed(reply) && feed->handlers->redirected &&
               redirect_read(reply.text, false).kind == REDIRECT_MOVED) {
        feed->handlers->redirected(feed->context);
    } else if (reply.type != '+' && reply.type != ':') {
        char reason[256];
        snprintf(reason, sizeof(reason), CONNECTOR_QUOTE "%.*s", (int)reply.text.length,
                 reply.text.data);
        lose_connection(feed, reason);
    }
}

static void on_received(struct connection *connection)
{
    struct feed *feed = feed_of(connection);
    struct input *input = &connection->input;
    feed->was_heard = feed->is_available = true;
    feed->has_returned = false;
    while (is_connected(feed) && feed->framed < input_length(input)) {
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
    if (is_connected(feed_of(connection)))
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

struct feed *feed_new(struct relay *relay, const struct address *address, bool is_early,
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
    struct connector_options options = {.dialect.protocol = 3, .is_early = is_early};
    feed->connector = connector_new(relay, &feed->address, options, &connector_handlers, feed);
    connector_start(feed->connector);
    return feed;
}

void feed_expect_node(struct feed *feed)
{
    connector_expect_node(feed->connector);
}

bool feed_is_connected(const struct feed *feed)
{
    return is_connected(feed);
}

void feed_retire(struct feed *feed)
{
    connector_free(feed->connector);
    feed->connector = NULL;
    event_free(feed->timer);
    rope_clear(pool_of(feed), &feed->commands);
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

const char *feed_refusal(const struct feed *feed)
{
    return feed->refusal[0] ? feed->refusal : NULL;
}

struct rope *feed_output(struct feed *feed)
{
    return is_connected(feed) ? &feed->commands : NULL;
}

void feed_note_return(struct feed *feed)
{
    feed->has_returned = true;
    connector_hurry(feed->connector);
    /* If this connection is sound after all, the answer takes that back. */
    probe(feed);
}

void feed_mark(struct feed *feed, uint64_t mark)
{
    feed->wanted = mark;
    probe(feed);
}

bool feed_has_caught_up(const struct feed *feed, uint64_t mark)
{
    return feed->caught_up >= mark || !feed->is_available || !is_connected(feed);
}

bool feed_is_in_force(const struct feed *feed, uint64_t mark)
{
    return feed->in_force >= mark || !feed->is_available;
}
