#include "server/port/tap.h"

#include "common/scratch.h"
#include "proxy/relay/feed.h"
#include "server/bus/bus.h"
#include "server/port/barrier.h"
#include "server/port/channels.h"
#include "server/port/stall.h"
#include "server/port/strays.h"
#include "server/supervisor/supervisor.h"

struct tap {
    struct feed *feed;
    uint64_t opening_mark; /* of the present connection */
    bool is_ready;
};

uint64_t tap_mark(struct port *port)
{
    port->tap_marks++;
    if (port->tap)
        feed_mark(port->tap->feed, port->tap_marks);
    return port->tap_marks;
}

bool tap_has_passed(const struct port *port, uint64_t mark)
{
    return !port->tap || (port->tap->is_ready && feed_has_caught_up(port->tap->feed, mark)) ||
           !port->node->is_server_ready;
}

static void ask_for_shard(void *item, void *context)
{
    struct port *port = context;
    ENCODE_COMMAND(port_pool(port), feed_output(port->tap->feed), slice_of("SSUBSCRIBE"),
                   *(const struct slice *)item);
}

/* A proxy tells its own subscribers of a gap, once it has learnt of that in this way. */
static void close_subscribed_proxies(struct port *port)
{
    struct client *client;
    LIST_FOREACH (client, &port->node->relay->clients, link)
        if (caller_is(caller_of(client), CALLER_PROXY) &&
            caller_is(caller_of(client), CALLER_SUBSCRIBED))
            client_finish(client);
}

static void on_connected(void *context, struct feed *feed, bool has_gap)
{
    (void)has_gap;
    struct port *port = context;
    ENCODE_COMMAND(port_pool(port), feed_output(feed), slice_of("PSUBSCRIBE"), slice_of("*"));
    /* Whether that matches the empty name depends on the server's version. */
    ENCODE_COMMAND(port_pool(port), feed_output(feed), slice_of("SUBSCRIBE"), slice_of(""));
    slice_map_each(channels_in_use(port, TOPIC_SHARD_CHANNEL), ask_for_shard, port);
    port->tap->opening_mark = tap_mark(port);
}

static void on_lost(void *context)
{
    struct port *port = context;
    if (feed_output(port->tap->feed))
        return;
    port->tap->is_ready = false;
    port->tap->opening_mark = 0;
    close_subscribed_proxies(port);
}

static void on_progressed(void *context)
{
    struct port *port = context;
    struct tap *tap = port->tap;
    if (!tap->is_ready && tap->opening_mark && feed_is_in_force(tap->feed, tap->opening_mark)) {
        tap->is_ready = true;
        stall_review(port);
    }
    barrier_review(port);
}

static bool is_keyspace_event(struct slice channel)
{
    return slice_begins_with(channel, slice_of("__keyspace@")) ||
           slice_begins_with(channel, slice_of("__keyevent@"));
}

/* A script's messages are replicated. A replica has the bus's copy of an ordinary one, and must not
 * take both. A shard message is left to replication, as it is heard only where it has subscribers.
 * In standby, proxies that still publish on the servers also subscribe on every master. */
static void on_pushed(void *context, struct buffer *buffer, struct reply push)
{
    struct port *port = context;
    struct slice word = reply_at(push.elements, 0).text;
    bool is_sharded = slice_equal(word, slice_of(topic_words[TOPIC_SHARD_CHANNEL].message));
    struct slice channel = reply_at(push.elements, push.number - 2).text;
    enum topic_kind kind = channel.length > 0 ? TOPIC_PATTERN : TOPIC_CHANNEL;
    if (!is_sharded && !slice_equal(word, slice_of(topic_words[kind].message)))
        return;
    struct slice message = reply_at(push.elements, push.number - 1).text;
    bool is_native = port->node->mode == NODE_NATIVE;
    bool is_event = !is_sharded && is_keyspace_event(channel);
    bool is_for_cluster = is_native && !is_sharded && !is_event;
    if ((is_for_cluster && port_is_replica(port)) || (is_event && scratch_is_named_in(push.wire)))
        return;
    channels_deliver(port, channel, buffer, message, is_sharded,
                     is_event && strays_are_subject(port, channel, message));
    if (is_for_cluster)
        bus_publish(port->node->bus, channel, message, false);
}

static const struct feed_handlers handlers = {
    .connected = on_connected,
    .lost = on_lost,
    .pushed = on_pushed,
    .progressed = on_progressed,
};

void tap_close(struct port *port)
{
    if (!port->tap)
        return;
    feed_retire(port->tap->feed);
    free(port->tap);
    port->tap = NULL;
}

void tap_review(struct port *port)
{
    const struct node *node = port->node;
    if (port->is_stopped || node->mode == NODE_PROXIED ||
        (node->mode == NODE_STANDBY && port->proxy_count == 0)) {
        tap_close(port);
    } else if (!port->tap) {
        port->tap = memory_new(1, sizeof(*port->tap));
        port->tap->feed =
            feed_new(node->relay, supervisor_address(node->supervisor), false, &handlers, port);
    }
}

void tap_note_return(struct port *port)
{
    if (port->tap)
        feed_note_return(port->tap->feed);
}

bool tap_is_ready(struct port *port)
{
    return !port->tap || port->tap->is_ready;
}

void tap_follow_shard(struct port *port, struct slice channel, bool follows)
{
    struct rope *output = port->tap ? feed_output(port->tap->feed) : NULL;
    if (!output)
        return;
    ENCODE_COMMAND(port_pool(port), output, slice_of(follows ? "SSUBSCRIBE" : "SUNSUBSCRIBE"),
                   channel);
    tap_mark(port);
}
