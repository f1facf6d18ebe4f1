#include "server/port/greeting.h"

#include <sys/param.h>

#include "proxy/relay/label.h"
#include "proxy/relay/mismatch.h"
#include "server/port/barrier.h"
#include "server/port/extensions.h"
#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/splice.h"

enum {
    QUOTED_LIMIT = 512,
};

static void run_echo(const struct order *order)
{
    encode_string(order_pool(order), order_reply(order), order->call->buffer,
                  order->call->arguments[1]);
    request_answer(order->request);
}

static void run_ping(const struct order *order)
{
    const struct call *call = order->call;
    struct buffer_pool *pool = order_pool(order);
    if (call->count > 2) {
        refuse_arity(order->request, order->command);
        return;
    }
    if (caller_is(order->caller, CALLER_PROXY) &&
        !(order->port->node->is_server_ready && lanes_are_connected(order->port))) {
        request_fail(order->request, "CLUSTERDOWN The node's server is not ready");
        return;
    }
    own_line_keep_alive(order->caller);
    struct slice text = call->count == 2 ? call->arguments[1] : slice_of("");
    if (caller_is(order->caller, CALLER_SUBSCRIBED) && order_protocol(order) == 2)
        ENCODE_COMMAND(pool, order_reply(order), slice_of("pong"), text);
    else if (call->count == 2)
        encode_string(pool, order_reply(order), call->buffer, text);
    else
        rope_copy(pool, order_reply(order), slice_of("+PONG\r\n"));
    barrier_answer(order);
}

/* A proxy asks so whether it would be served. */
static void adjust_ping(struct order *order)
{
    if (caller_is(order->caller, CALLER_PROXY))
        order->flags |= RULE_FENCED;
}

static void run_quit(const struct order *order)
{
    request_answer_with(order->request, REPLY_OK);
    client_finish(caller_client(order->caller));
}

static void run_reset(const struct order *order)
{
    if (caller_is(order->caller, CALLER_REPLY_OFF))
        order->request->muted = false;
    caller_reset(order->caller);
    request_answer_with(order->request, "+RESET\r\n");
}

static void run_asking(const struct order *order)
{
    order->caller->modes |= CALLER_ASKING;
    request_answer_with(order->request, REPLY_OK);
}

static void run_readonly(const struct order *order)
{
    order->caller->modes |= CALLER_READONLY;
    request_answer_with(order->request, REPLY_OK);
}

static void run_readwrite(const struct order *order)
{
    order->caller->modes &= ~CALLER_READONLY;
    request_answer_with(order->request, REPLY_OK);
}

static void note_user(struct caller *caller, struct slice user, struct slice password)
{
    label_set(&caller->user, slice_equal(user, slice_of("default")) ? slice_of("") : user);
    splice_remember(caller, (struct slice[]){slice_of("AUTH"), user, password}, 3);
}

static void on_authenticated(const struct order *order, struct reply answer)
{
    const struct call *call = order->call;
    if (!reply_failed(answer))
        note_user(order->caller, call->count == 3 ? call->arguments[1] : slice_of("default"),
                  call->arguments[call->count - 1]);
    order_answer_bytes(order, answer.wire);
}

static void run_auth(const struct order *order)
{
    forward_query(order, order->caller->line, NULL, 0, on_authenticated);
}

struct hello {
    int64_t protocol;
    const struct slice *credentials; /* a user and a password, or NULL */
    const struct slice *name;
    const struct slice *fault; /* an option that is none */
};

static struct hello read_hello(const struct order *order)
{
    const struct call *call = order->call;
    struct hello hello = {.protocol = order_protocol(order)};
    if (call->count > 1 && !slice_to_integer(call->arguments[1], &hello.protocol))
        hello.fault = &call->arguments[1];
    for (size_t index = 2; index < call->count && !hello.fault; index++) {
        const struct slice *option = &call->arguments[index];
        if (slice_is_word(*option, "auth") && index + 2 < call->count) {
            hello.credentials = option + 1;
            index += 2;
        } else if (slice_is_word(*option, "setname") && index + 1 < call->count) {
            hello.name = option + 1;
            index++;
        } else {
            hello.fault = option;
        }
    }
    return hello;
}

/* Libraries cannot connect without this reply, so it does not wait for the server. */
static void answer_hello(const struct order *order)
{
    struct buffer_pool *pool = order_pool(order);
    struct rope *reply = order_reply(order);
    struct caller *caller = order->caller;
    struct hello hello = read_hello(order);
    if (hello.name) {
        label_set(&caller->name, *hello.name);
        own_line_tell_name(caller);
    }
    /* As in Redis, the options before a faulty one stand. */
    if (hello.fault) {
        request_fail(order->request, "ERR Syntax error in HELLO option '%.*s'",
                     (int)MIN(hello.fault->length, QUOTED_LIMIT), hello.fault->data);
        return;
    }
    caller->dialect.protocol = (int)hello.protocol;
    struct reply server = extensions_hello(order->port, order_protocol(order));
    struct reply version = reply_field(server, "version"), modules = reply_field(server, "modules");
    encode_aggregate(pool, reply, order_protocol(order), '%', 7);
    encode_text(pool, reply, "server");
    encode_text(pool, reply, "redis");
    encode_text(pool, reply, "version");
    encode_string(pool, reply, NULL, version.type ? version.text : slice_of("7.0.0"));
    encode_text(pool, reply, "proto");
    encode_header(pool, reply, ':', hello.protocol);
    encode_text(pool, reply, "id");
    encode_header(pool, reply, ':', (int64_t)caller->id);
    encode_text(pool, reply, "mode");
    encode_text(pool, reply, "cluster");
    encode_text(pool, reply, "role");
    encode_text(pool, reply, port_is_replica(order->port) ? "replica" : "master");
    encode_text(pool, reply, "modules");
    rope_copy(pool, reply, modules.type ? modules.wire : slice_of("*0\r\n"));
    barrier_answer(order);
}

static void on_line_greeted(const struct order *order, struct reply answer)
{
    const struct slice *credentials = read_hello(order).credentials;
    if (reply_failed(answer)) {
        order_answer_bytes(order, answer.wire);
        return;
    }
    if (credentials)
        note_user(order->caller, credentials[0], credentials[1]);
    answer_hello(order);
}

static void run_hello(const struct order *order)
{
    struct request *request = order->request;
    struct hello hello = read_hello(order);
    if (order->call->count > 1 && hello.fault == &order->call->arguments[1]) {
        request_fail(request, "ERR Protocol version is not an integer or out of range");
    } else if (hello.protocol != 2 && hello.protocol != 3) {
        request_fail(request, "NOPROTO unsupported protocol version");
    } else if (hello.name && !label_check(request, *hello.name, "Client names")) {
        return;
    } else if (order->call->count == 1 || !order->caller->line) {
        answer_hello(order);
    } else {
        int64_t protocol = hello.fault ? order_protocol(order) : hello.protocol;
        struct slice words[5] = {slice_of("HELLO"), slice_of(protocol == 2 ? "2" : "3"),
                                 slice_of("AUTH")};
        if (hello.credentials)
            memcpy(&words[3], hello.credentials, 2 * sizeof(*words));
        forward_query(order, order->caller->line, words, hello.credentials ? 5 : 2,
                      on_line_greeted);
    }
}

static void adjust_hello(struct order *order)
{
    if (order->call->count == 1)
        return;
    order->flags |= RULE_ALONE;
    if (read_hello(order).credentials)
        order->flags |= RULE_SERVER | RULE_LINE;
    else if (order->caller->line)
        order->flags |= RULE_SERVER;
}

const struct rule greeting_rules[] = {
    {"asking", run_asking, 0, NULL},
    {"auth", run_auth, RULE_SERVER | RULE_LINE | RULE_ALONE, NULL},
    {"echo", run_echo, 0, NULL},
    {"hello", run_hello, 0, adjust_hello},
    {"ping", run_ping, RULE_FOR_SUBSCRIBERS, adjust_ping},
    {"quit", run_quit, RULE_UNQUEUED | RULE_FOR_SUBSCRIBERS, NULL},
    {"readonly", run_readonly, 0, NULL},
    {"readwrite", run_readwrite, 0, NULL},
    {"reset", run_reset, RULE_ALONE | RULE_UNQUEUED | RULE_FOR_SUBSCRIBERS, NULL},
    {NULL, NULL, 0, NULL},
};
