#include "server/port/callers.h"

#include <sys/param.h>

#include "common/clock.h"
#include "proxy/relay/label.h"
#include "proxy/relay/mismatch.h"
#include "server/port/own_line.h"
#include "server/port/stall.h"

static void run_id(const struct order *order)
{
    order_answer_number(order, (int64_t)order->caller->id);
}

static void run_getname(const struct order *order)
{
    if (order->caller->name)
        encode_text(order_pool(order), order_reply(order), order->caller->name);
    else
        encode_null(order_pool(order), order_reply(order), order_protocol(order), '$');
    request_answer(order->request);
}

static void run_setname(const struct order *order)
{
    if (!label_check(order->request, order->call->arguments[2], "Client names"))
        return;
    label_set(&order->caller->name, order->call->arguments[2]);
    own_line_tell_name(order->caller);
    request_answer_with(order->request, REPLY_OK);
}

/* The node never evicts clients, so only the flag in CLIENT LIST changes. */
static void run_no_evict(const struct order *order)
{
    bool is_on = slice_is_word(order->call->arguments[2], "on");
    if (is_on || slice_is_word(order->call->arguments[2], "off")) {
        order->caller->no_evict = is_on;
        request_answer_with(order->request, REPLY_OK);
    } else {
        request_fail(order->request, "ERR syntax error");
    }
}

static void run_reply(const struct order *order)
{
    struct caller *caller = order->caller;
    struct slice word = order->call->arguments[2];
    bool is_on = slice_is_word(word, "on"), is_off = slice_is_word(word, "off");
    if (!is_on && !is_off && !slice_is_word(word, "skip")) {
        request_fail(order->request, "ERR syntax error");
        return;
    }
    if (is_on)
        caller->modes &= ~CALLER_REPLY_OFF;
    else if (!caller_is(caller, CALLER_REPLY_OFF))
        caller->modes |= is_off ? CALLER_REPLY_OFF : CALLER_REPLY_SKIP;
    order->request->muted = !is_on;
    request_answer_with(order->request, REPLY_OK);
}

/* As in Redis, a second pause can only lengthen or widen the first. */
static void run_pause(const struct order *order)
{
    const struct call *call = order->call;
    struct port *port = order->port;
    bool is_for_all = call->count == 3 || slice_is_word(call->arguments[3], "all");
    int64_t ms, now_ms = clock_now_ms();
    if (call->count > 4) {
        refuse_subcommand_syntax(order->request, order->command, call);
    } else if (!is_for_all && !slice_is_word(call->arguments[3], "write")) {
        request_fail(order->request, "ERR CLIENT PAUSE mode must be WRITE or ALL");
    } else if (!slice_to_integer(call->arguments[2], &ms)) {
        request_fail(order->request, "ERR timeout is not an integer or out of range");
    } else if (ms < 0) {
        request_fail(order->request, "ERR timeout is negative");
    } else if (ms > INT64_MAX - clock_read_us(CLOCK_REALTIME) / 1000) {
        request_fail(order->request, "ERR timeout is out of range");
    } else {
        port->pauses_reads = is_for_all || (port->pauses_reads && now_ms < port->paused_until_ms);
        port->paused_until_ms = MAX(port->paused_until_ms, now_ms + ms);
        request_answer_with(order->request, REPLY_OK);
    }
}

static void run_unpause(const struct order *order)
{
    order->port->paused_until_ms = 0;
    stall_review(order->port);
    request_answer_with(order->request, REPLY_OK);
}

const struct rule callers_rules[] = {
    {"client|getname", run_getname, 0, NULL},
    {"client|id", run_id, 0, NULL},
    {"client|info", callers_run_info, RULE_ALONE, NULL},
    {"client|kill", callers_run_kill, RULE_ALONE, NULL},
    {"client|list", callers_run_list, RULE_ALONE, NULL},
    {"client|no-evict", run_no_evict, 0, NULL},
    {"client|pause", run_pause, RULE_ALONE, NULL},
    {"client|reply", run_reply, 0, NULL},
    {"client|setname", run_setname, 0, NULL},
    {"client|unpause", run_unpause, 0, NULL},
    {NULL, NULL, 0, NULL},
};
