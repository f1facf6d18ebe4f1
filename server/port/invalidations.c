#include "server/port/invalidations.h"

#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"

#define NO_TARGET "ERR The client ID you want redirect to does not exist"

void invalidations_pass_on(void *context, struct rope *push)
{
    struct caller *caller = context;
    struct buffer_pool *pool = port_pool(caller->port);
    if (caller_client(caller)->state != CLIENT_OPEN)
        return;
    struct reply word = reply_at(reply_at(rope_flatten(pool, push), 0).elements, 0);
    struct rope *output = caller_begin_push(caller);
    if (slice_equal(word.text, slice_of("tracking-redir-broken"))) {
        encode_header(pool, output, '>', 2);
        rope_copy(pool, output, word.wire);
        encode_header(pool, output, ':', (int64_t)caller->redirect);
    } else {
        rope_move(pool, output, push, push->length);
    }
    caller_end_push(caller);
}

void invalidations_collect(void *context, struct rope *push)
{
    struct caller *caller = context;
    struct buffer_pool *pool = port_pool(caller->port);
    if (caller->dialect.protocol == 3) {
        invalidations_pass_on(caller, push);
        return;
    }
    if (!caller_is(caller, CALLER_SUBSCRIBED) || caller_client(caller)->state != CLIENT_OPEN)
        return;
    struct reply keys = reply_at(reply_at(rope_flatten(pool, push), 0).elements, 1);
    struct rope *output = caller_begin_push(caller);
    encode_header(pool, output, '*', 3);
    encode_text(pool, output, "message");
    encode_text(pool, output, "__redis__:invalidate");
    rope_copy(pool, output, keys.type == '_' ? slice_of("$-1\r\n") : keys.wire);
    caller_end_push(caller);
}

/* The index of the id after REDIRECT, or 0. */
static size_t find_redirect(const struct call *call, int64_t *id)
{
    for (size_t index = 3; index + 1 < call->count; index++) {
        if (slice_is_word(call->arguments[index], "redirect"))
            return slice_to_integer(call->arguments[index + 1], id) ? index + 1 : 0;
        index += slice_is_word(call->arguments[index], "prefix");
    }
    return 0;
}

static void on_tracking_set(const struct order *order, struct reply answer)
{
    struct caller *caller = order->caller;
    int64_t id;
    if (!reply_failed(answer) && slice_is_word(order->call->arguments[2], "on")) {
        caller->modes |= CALLER_TRACKING;
        caller->redirect = find_redirect(order->call, &id) ? id : 0;
    } else if (!reply_failed(answer)) {
        caller->modes &= ~CALLER_TRACKING;
        caller->redirect = 0;
    }
    order_answer_bytes(order, answer.wire);
}

static void on_collector_open(const struct order *order, struct reply answer)
{
    const struct call *call = order->call;
    int64_t id = 0;
    size_t index = find_redirect(call, &id);
    const struct caller *target = caller_find(order->port, id);
    if (reply_failed(answer)) {
        order_answer_bytes(order, answer.wire);
    } else if (!target || !target->collector || !order->caller->line) {
        request_fail(order->request, NO_TARGET);
    } else {
        forward_query_with_id(order, order->caller->line, index, backend_id(target->collector),
                              on_tracking_set);
    }
}

static void run_tracking(const struct order *order)
{
    int64_t id;
    if (!find_redirect(order->call, &id)) {
        forward_query(order, order->caller->line, NULL, 0, on_tracking_set);
        return;
    }
    struct caller *target = caller_find(order->port, id);
    if (!target) {
        request_fail(order->request, NO_TARGET);
        return;
    }
    own_line_open_collector(target);
    forward_query(order, target->collector, (struct slice[]){slice_of("PING")}, 1,
                  on_collector_open);
}

static void run_getredir(const struct order *order)
{
    const struct caller *caller = order->caller;
    order_answer_number(order, caller_is(caller, CALLER_TRACKING) ? (int64_t)caller->redirect : -1);
}

static void on_tracking_described(const struct order *order, struct reply answer)
{
    struct reply id = reply_field(answer, "redirect");
    if (id.number > 0) {
        size_t before = id.wire.data - answer.wire.data;
        rope_copy(order_pool(order), order_reply(order), (struct slice){answer.wire.data, before});
        encode_header(order_pool(order), order_reply(order), ':', (int64_t)order->caller->redirect);
        before += id.wire.length;
        answer.wire = (struct slice){answer.wire.data + before, answer.wire.length - before};
    }
    order_answer_bytes(order, answer.wire);
}

static void run_trackinginfo(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_tracking_described);
}

const struct rule invalidation_rules[] = {
    {"client|getredir", run_getredir, 0, NULL},
    {"client|tracking", run_tracking, RULE_SERVER | RULE_FENCED | RULE_LINE | RULE_ALONE, NULL},
    {"client|trackinginfo", run_trackinginfo, RULE_SERVER, NULL},
    {NULL, NULL, 0, NULL},
};
