#include "server/port/strays.h"

#include "server/port/forward.h"
#include "server/port/lanes.h"

enum {
    MOST_DRAWS = 1000 /* for RANDOMKEY, after which it finds nothing */
};

static bool is_stray(const struct port *port, struct slice key)
{
    const struct view *view = port->node->view;
    unsigned slot = slot_of_key(key);
    return view->owners[slot] && view->owners[slot] != peer_head(view->myself) &&
           !view->importing[slot];
}

bool strays_are_subject(const struct port *port, struct slice channel, struct slice message)
{
    struct slice by_key = slice_of("__keyspace@0__:");
    if (slice_begins_with(channel, by_key))
        return is_stray(
            port, (struct slice){channel.data + by_key.length, channel.length - by_key.length});
    return slice_begins_with(channel, slice_of("__keyevent@0__:")) && is_stray(port, message);
}

static void answer_list(const struct order *order, struct reply list)
{
    int64_t count = 0;
    struct slice names = list.elements;
    for (struct reply name; reply_next(&names, &name);)
        count += !is_stray(order->port, name.text);
    if (count == list.number) {
        order_answer_bytes(order, list.wire);
        return;
    }
    encode_header(order_pool(order), order_reply(order), '*', count);
    for (struct reply name; reply_next(&list.elements, &name);)
        if (!is_stray(order->port, name.text))
            rope_copy(order_pool(order), order_reply(order), name.wire);
    request_answer(order->request);
}

static void on_listed(const struct order *order, struct reply answer)
{
    if (answer.type != '*') {
        order_answer_bytes(order, answer.wire);
    } else if (command_is(order->command, "keys")) {
        answer_list(order, answer);
    } else {
        encode_header(order_pool(order), order_reply(order), '*', 2);
        rope_copy(order_pool(order), order_reply(order), reply_at(answer.elements, 0).wire);
        answer_list(order, reply_at(answer.elements, 1));
    }
}

static void run_listing(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_listed);
}

static void run_randomkey(const struct order *order);

static void on_drawn(const struct order *order, struct reply answer)
{
    struct order again = *order;
    if (answer.type != '$' || !is_stray(order->port, answer.text)) {
        order_answer_bytes(order, answer.wire);
    } else if (++again.draws < MOST_DRAWS &&
               peer_head(order->port->node->view->myself)->slot_count > 0) {
        run_randomkey(&again);
    } else {
        encode_null(order_pool(order), order_reply(order), order_protocol(order), '$');
        request_answer(order->request);
    }
}

static void run_randomkey(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_drawn);
}

/* Within a transaction the command must stay the server's, to keep its place. */
static void adjust(struct order *order)
{
    if (caller_is(order->caller, CALLER_PROXY) || order->caller->transaction)
        return;
    bool is_draw = command_is(order->command, "randomkey");
    order->run = is_draw ? run_randomkey : run_listing;
    order->flags |= is_draw ? RULE_ALONE : 0;
    order->draws = 0;
}

const struct rule stray_rules[] = {
    {"keys", NULL, RULE_READS, adjust},
    {"randomkey", NULL, RULE_READS, adjust},
    {"scan", NULL, RULE_READS, adjust},
    {NULL, NULL, 0, NULL},
};
