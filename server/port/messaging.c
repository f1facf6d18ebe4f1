#include "server/port/messaging.h"

#include "common/glob.h"
#include "proxy/relay/mismatch.h"
#include "proxy/relay/receipts.h"
#include "server/bus/bus.h"
#include "server/port/channels.h"
#include "server/port/forward.h"

#define SUBSCRIBING (RULE_FENCED | RULE_ALONE | RULE_FOR_SUBSCRIBERS)

static enum topic_kind kind_of(const struct order *order)
{
    if (order->flags & RULE_SHARD)
        return TOPIC_SHARD_CHANNEL;
    return order->command->name[0] == 'p' ? TOPIC_PATTERN : TOPIC_CHANNEL;
}

/* Redis counts these replies as pushes, which CLIENT REPLY OFF does not stop. */
static void answer_with_pushes(const struct order *order)
{
    order->request->muted = false;
    request_answer(order->request);
}

static void run_subscribe(const struct order *order)
{
    enum topic_kind kind = kind_of(order);
    if (kind == TOPIC_SHARD_CHANNEL && request_is_part(order->request)) {
        request_fail(order->request, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        return;
    }
    for (size_t index = 1; index < order->call->count; index++) {
        struct slice name = order->call->arguments[index];
        if (channels_join(order->caller, kind, name))
            channels_confirm(order->caller, order_reply(order), topic_words[kind].subscribe, kind,
                             name, 0);
        else
            rope_copy(order_pool(order), order_reply(order),
                      slice_of("-ERR the client's subscriptions would take more than "
                               "max-request-size; use fewer, or raise that setting\r\n"));
    }
    answer_with_pushes(order);
}

static void leave(const struct order *order, enum topic_kind kind, struct slice name)
{
    bool is_member = name.data && channels_has(order->caller, kind, name);
    channels_confirm(order->caller, order_reply(order), topic_words[kind].unsubscribe, kind, name,
                     is_member);
    if (is_member)
        channels_leave(order->caller, kind, name);
}

static void run_unsubscribe(const struct order *order)
{
    enum topic_kind kind = kind_of(order);
    for (size_t index = 1; index < order->call->count; index++)
        leave(order, kind, order->call->arguments[index]);
    if (order->call->count == 1) {
        do
            leave(order, kind, channels_any(order->caller, kind));
        while (channels_count(order->caller, kind) > 0);
    }
    answer_with_pushes(order);
}

static void adjust_shard_subscription(struct order *order)
{
    if (caller_is(order->caller, CALLER_PROXY))
        order->flags |= RULE_UNROUTED;
}

static void run_publish(const struct order *order)
{
    const struct call *call = order->call;
    bool is_sharded = order->flags & RULE_SHARD;
    size_t count = channels_deliver(order->port, call->arguments[1], call->buffer,
                                    call->arguments[2], is_sharded, false);
    if (order->port->node->mode != NODE_PROXIED)
        bus_publish(order->port->node->bus, call->arguments[1], call->arguments[2], is_sharded);
    order_answer_number(order, (int64_t)count);
}

static void on_turn_to_publish(const struct order *order, struct reply answer)
{
    (void)answer;
    run_publish(order);
}

static void run_publish_in_order(const struct order *order)
{
    forward_query(order, order->caller->line, (struct slice[]){slice_of("PING")}, 1,
                  on_turn_to_publish);
}

/* A message must not get ahead of its client's earlier writes. A proxy's pipeline is not stopped
 * for that: a PING on its line shows when they have run. */
static void adjust_publish(struct order *order)
{
    struct caller *caller = order->caller;
    if (!caller_is(caller, CALLER_PROXY))
        return;
    if (slice_equal(order->call->wire, slice_of(RECEIPTS_MARK))) {
        /* It is there to enter the replication stream, ahead of a WAIT. */
        order->run = NULL;
        order->flags = RULE_SERVER | RULE_FENCED | RULE_UNROUTED;
    } else if (!caller->transaction && caller_client(caller)->open_count > 0 && caller->line &&
               backend_is_connected(caller->line)) {
        order->run = run_publish_in_order;
        order->flags &= ~RULE_ALONE;
    }
}

struct naming {
    const struct order *order;
    struct rope names;
    size_t count;
};

static void name_if_matching(void *item, void *context)
{
    const struct slice *name = item;
    struct naming *naming = context;
    const struct call *call = naming->order->call;
    if (call->count == 3 && !glob_matches(call->arguments[2], *name))
        return;
    encode_string(order_pool(naming->order), &naming->names, NULL, *name);
    naming->count++;
}

static enum topic_kind asked_kind(const struct order *order)
{
    return strstr(order->command->name, "shard") ? TOPIC_SHARD_CHANNEL : TOPIC_CHANNEL;
}

static void run_channels(const struct order *order)
{
    if (order->call->count > 3) {
        refuse_subcommand_syntax(order->request, order->command, order->call);
        return;
    }
    struct naming naming = {.order = order};
    slice_map_each(channels_in_use(order->port, asked_kind(order)), name_if_matching, &naming);
    encode_header(order_pool(order), order_reply(order), '*', (int64_t)naming.count);
    rope_move(order_pool(order), order_reply(order), &naming.names, naming.names.length);
    request_answer(order->request);
}

static void run_numsub(const struct order *order)
{
    const struct call *call = order->call;
    encode_header(order_pool(order), order_reply(order), '*', 2 * ((int64_t)call->count - 2));
    for (size_t index = 2; index < call->count; index++) {
        struct slice name = call->arguments[index];
        encode_string(order_pool(order), order_reply(order), NULL, name);
        encode_header(order_pool(order), order_reply(order), ':',
                      (int64_t)channels_audience(order->port, asked_kind(order), name));
    }
    request_answer(order->request);
}

static void run_numpat(const struct order *order)
{
    order_answer_number(order, (int64_t)channels_in_use(order->port, TOPIC_PATTERN)->count);
}

const struct rule messaging_rules[] = {
    {"psubscribe", run_subscribe, SUBSCRIBING, NULL},
    {"publish", run_publish, RULE_FENCED | RULE_ALONE, adjust_publish},
    {"pubsub|channels", run_channels, 0, NULL},
    {"pubsub|numpat", run_numpat, 0, NULL},
    {"pubsub|numsub", run_numsub, 0, NULL},
    {"pubsub|shardchannels", run_channels, 0, NULL},
    {"pubsub|shardnumsub", run_numsub, 0, NULL},
    {"punsubscribe", run_unsubscribe, SUBSCRIBING, NULL},
    {"spublish", run_publish, RULE_FENCED | RULE_ALONE | RULE_SHARD, adjust_publish},
    {"ssubscribe", run_subscribe, SUBSCRIBING | RULE_SHARD, adjust_shard_subscription},
    {"subscribe", run_subscribe, SUBSCRIBING, NULL},
    {"sunsubscribe", run_unsubscribe, SUBSCRIBING | RULE_SHARD, adjust_shard_subscription},
    {"unsubscribe", run_unsubscribe, SUBSCRIBING, NULL},
    {NULL, NULL, 0, NULL},
};
