#include "proxy/relay/connector_state.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/resp/reply.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"

enum {
    FIRST_DELAY_MS = 10,
    LONGEST_DELAY_MS = 1000,
    NEARLY_READY_DELAY_MS = 100, /* for a server that is loading, fenced or without its role */
    GATE_POLL_MS = 2,
    PROMOTION_MS = 2000, /* for so long it counts as recent */
    QUORUM_MS = 400,     /* for a promoted master's replicas to turn to it */
};

#define ANSWER_LIMIT (1 * MIB)

static bool is_newly_promoted(const struct connector *connector)
{
    return connector->promotion.epoch &&
           clock_now_ms() - connector->promotion.learnt_ms < PROMOTION_MS;
}

static void try_later(struct connector *connector)
{
    if (is_newly_promoted(connector)) {
        int64_t brisk_ms = 1 + (clock_now_ms() - connector->promotion.learnt_ms) / 8;
        connector->delay_ms = MIN(connector->delay_ms, brisk_ms);
    }
    timer_start(connector->retry_timer, connector->delay_ms);
    connector->delay_ms = MIN(MAX(2 * connector->delay_ms, FIRST_DELAY_MS), LONGEST_DELAY_MS);
}

/* Returns the socket. */
static int end_greeting(struct connector *connector)
{
    int socket = event_get_fd(connector->greeting);
    event_free(connector->greeting);
    connector->greeting = NULL;
    input_clear(&connector->relay->loop.pool, &connector->answer);
    return socket;
}

static void fail(struct connector *connector, const char *failure)
{
    if (connector->greeting)
        close(end_greeting(connector));
    connector->handlers->failed(connector->context, failure);
    try_later(connector);
}

static struct buffer_pool *pool_of(const struct connector *connector)
{
    return &connector->relay->loop.pool;
}

static void reject_answer(struct connector *connector, struct reply answer)
{
    struct error reason;
    if (connector->verdict != FENCE_OPEN)
        reason = connector->objection;
    else if (reply_failed(answer))
        error_format(&reason, CONNECTOR_QUOTE "%.*s", (int)answer.text.length, answer.text.data);
    else if (connector->question == QUESTION_ROLE)
        error_format(&reason, "it has not been made master; see keyway status");
    else if (connector->question == QUESTION_QUORUM)
        error_format(&reason, "it has just been made master, and waits for its replicas");
    else
        error_format(&reason, "it does not answer as a redis-server does");
    if (connector->question == QUESTION_PING || connector->question == QUESTION_ROLE ||
        connector_is_fenced(connector))
        connector->delay_ms = MIN(connector->delay_ms, NEARLY_READY_DELAY_MS);
    fail(connector, reason.text);
}

static bool may_be_whole_later(struct slice bytes)
{
    size_t used;
    return bytes.length < ANSWER_LIMIT &&
           reply_frame(&(struct reply_framer){0}, bytes, &used) == REPLY_PARTIAL;
}

/* The socket is kept meanwhile, so a server that restarts again is judged again. */
static void try_gate(struct connector *connector)
{
    const struct relay_options *options = &connector->relay->options;
    if (connector->ticket && !options->gate->is_open(options->context, connector->ticket) &&
        clock_now_ms() < connector->gate_deadline_ms) {
        timer_start(connector->greeting, GATE_POLL_MS);
        return;
    }
    connector->connected_ms = clock_now_ms();
    connector->options.is_early = false;
    if (!connector->handlers->connected(connector->context, end_greeting(connector)))
        fail(connector, "the system cannot watch another socket");
}

static void judge_answers(struct connector *connector)
{
    struct slice bytes = input_bytes(&connector->answer);
    struct reply answer = {0};
    while (connector->question < QUESTION_COUNT && reply_next(&bytes, &answer) &&
           connector_takes_answer(connector, answer)) {
        connector->answer.start += answer.wire.length;
        connector->question = connector_next_question(connector, connector->question + 1);
    }
    if (connector->question == QUESTION_COUNT && bytes.length == 0) {
        try_gate(connector);
    } else if (answer.type || !may_be_whole_later(bytes)) {
        reject_answer(connector, answer);
    }
}

static void on_answer(evutil_socket_t socket, short events, void *context)
{
    struct connector *connector = context;
    size_t room;
    char *end = input_make_room(pool_of(connector), &connector->answer, &room);
    ssize_t length = recv(socket, end, room, 0);
    if (length > 0) {
        connector->answer.end += length;
        judge_answers(connector);
    } else if (length == 0) {
        fail(connector, "it closed the connection");
    } else if (errno != EAGAIN) {
        fail(connector, strerror(errno));
    } else if (connector->question == QUESTION_COUNT && input_length(&connector->answer) == 0) {
        try_gate(connector);
    } else if (events & EV_TIMEOUT) {
        fail(connector, "no answer within server-timeout-ms");
    }
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct connector *connector = context;
    connector->dial = NULL;
    if (socket < 0) {
        fail(connector, failure);
        return;
    }
    connector->question = connector_next_question(connector, QUESTION_PROXY);
    connector->heralds = connector->relay->options.herald && is_newly_promoted(connector);
    connector->asks_quorum = connector->options.carries_writes && is_newly_promoted(connector) &&
                             clock_now_ms() - connector->promotion.learnt_ms < QUORUM_MS;
    connector->greeting = memory_require(
        event_new(connector->relay->loop.base, socket, EV_READ | EV_PERSIST, on_answer, connector));
    struct rope greeting = {0};
    for (enum question question = connector->question; question < QUESTION_COUNT;
         question = connector_next_question(connector, question + 1))
        connector_encode_question(connector, question, &greeting);
    struct slice bytes = rope_flatten(pool_of(connector), &greeting);
    /* A new socket has room for so little. */
    if (send(socket, bytes.data, bytes.length, MSG_NOSIGNAL) < 0 ||
        !timer_start(connector->greeting, connector->relay->options.server_timeout_ms))
        fail(connector, strerror(errno));
    rope_clear(pool_of(connector), &greeting);
}

static void on_retry(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct connector *connector = context;
    connector->verdict = FENCE_OPEN;
    connector->dial = dial_start(connector->relay->dialer, connector->address,
                                 connector->relay->options.server_timeout_ms, on_dialed, connector);
}

struct connector *connector_new(struct relay *relay, const struct address *address,
                                struct connector_options options,
                                const struct connector_handlers *handlers, void *context)
{
    struct connector *connector = memory_new(1, sizeof(*connector));
    connector->relay = relay;
    connector->address = address;
    connector->options = options;
    connector->handlers = handlers;
    connector->context = context;
    connector->retry_timer = memory_require(evtimer_new(relay->loop.base, on_retry, connector));
    return connector;
}

static void give_up_attempt(struct connector *connector)
{
    if (connector->dial)
        dial_cancel(connector->dial);
    connector->dial = NULL;
    if (connector->greeting)
        close(end_greeting(connector));
}

void connector_free(struct connector *connector)
{
    give_up_attempt(connector);
    event_free(connector->retry_timer);
    free(connector);
}

void connector_start(struct connector *connector)
{
    /* A server that takes connections only to drop them is backed away from too. */
    if (clock_now_ms() - connector->connected_ms >= LONGEST_DELAY_MS)
        connector->delay_ms = 0;
    try_later(connector);
}

void connector_restart(struct connector *connector)
{
    give_up_attempt(connector);
    connector->delay_ms = 0;
    try_later(connector);
}

void connector_set_promotion(struct connector *connector, struct promotion promotion)
{
    connector->promotion = promotion;
}

void connector_expect_node(struct connector *connector)
{
    if (connector->peer == PEER_KIND_SERVER)
        connector->peer = PEER_KIND_STOCK;
}

enum peer_kind connector_peer(const struct connector *connector)
{
    return connector->peer;
}

void connector_hurry(struct connector *connector)
{
    if (evtimer_pending(connector->retry_timer, NULL))
        timer_start(connector->retry_timer, 0);
}

bool connector_is_fenced(const struct connector *connector)
{
    return connector->verdict == FENCE_NOT_YET;
}

int64_t connector_id(const struct connector *connector)
{
    return connector->id;
}
