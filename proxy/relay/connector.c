#include "proxy/relay/connector.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/resp/encode.h"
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

/* The commands of a greeting, in the order in which they are sent. */
enum question {
    QUESTION_PROXY,
    QUESTION_NAME,
    QUESTION_VERSION,
    QUESTION_HERALD,
    QUESTION_PING,
    QUESTION_ROLE,
    QUESTION_READ_ONLY,
    QUESTION_QUORUM,
    QUESTION_FENCE,
    QUESTION_GATE,
    QUESTION_DATABASE,
    QUESTION_PROTOCOL,
    QUESTION_ID,
    QUESTION_COUNT,
};

struct connector {
    struct relay *relay;
    const struct address *address;
    struct connector_options options;
    const struct connector_handlers *handlers;
    void *context;
    int64_t delay_ms;     /* before the next attempt */
    int64_t connected_ms; /* when the last connection was handed over */
    struct event *retry_timer;
    struct dial *dial;
    struct event *greeting; /* waits for the answer, and owns the socket meanwhile */
    enum question question; /* whose answer comes next */
    struct input answer;
    int64_t id;
    enum peer_kind peer;
    enum fence_verdict verdict;
    struct error objection; /* the fence's */
    uint64_t ticket;        /* the gate's, or 0 */
    int64_t gate_deadline_ms;
    struct promotion promotion;
    bool heralds, asks_quorum; /* in this greeting */
    int64_t replica_count;     /* by its answer to ROLE */
};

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

/* The first question from `question` on that this connector asks. */
static enum question next_question(const struct connector *connector, enum question question)
{
    const struct connector_options *options = &connector->options;
    bool is_node = connector->peer != PEER_KIND_SERVER;
    while (((question == QUESTION_PROXY || question == QUESTION_VERSION) && !is_node) ||
           (question == QUESTION_HERALD && (!connector->heralds || is_node)) ||
           (question == QUESTION_READ_ONLY && !(is_node && options->wants_replica)) ||
           (question == QUESTION_QUORUM && !connector->asks_quorum) ||
           (question == QUESTION_FENCE && (!connector->relay->options.fence || is_node)) ||
           (question == QUESTION_GATE &&
            (!connector->relay->options.gate || options->wants_replica || options->is_early)) ||
           (question == QUESTION_DATABASE && options->dialect.database == 0) ||
           (question == QUESTION_PROTOCOL && options->dialect.protocol == 2) ||
           (question == QUESTION_ID && !options->asks_id))
        question++;
    return question;
}

static void encode_question(const struct connector *connector, enum question question,
                            struct rope *rope)
{
    struct buffer_pool *pool = pool_of(connector);
    switch (question) {
    case QUESTION_PROXY:
        ENCODE_COMMAND(pool, rope, slice_of("KEYWAY"), slice_of("PROXY"));
        break;
    case QUESTION_VERSION:
        ENCODE_COMMAND(pool, rope, slice_of("HELLO"));
        break;
    case QUESTION_READ_ONLY:
        ENCODE_COMMAND(pool, rope, slice_of("READONLY"));
        break;
    case QUESTION_NAME:
        ENCODE_COMMAND(pool, rope, slice_of("CLIENT"), slice_of("SETNAME"),
                       slice_of(connector->relay->options.name));
        break;
    case QUESTION_HERALD:
        connector->relay->options.herald(connector->relay->options.context,
                                         connector->promotion.epoch, rope);
        break;
    case QUESTION_PING:
        ENCODE_COMMAND(pool, rope, slice_of("PING"));
        break;
    case QUESTION_ROLE:
        ENCODE_COMMAND(pool, rope, slice_of("ROLE"));
        break;
    case QUESTION_QUORUM:
        ENCODE_COMMAND(pool, rope, slice_of("CONFIG"), slice_of("GET"),
                       slice_of("min-replicas-to-write"));
        break;
    case QUESTION_FENCE:
        connector->relay->options.fence->ask(connector->relay->options.context, rope);
        break;
    case QUESTION_GATE:
        connector->relay->options.gate->ask(connector->relay->options.context, rope);
        break;
    case QUESTION_DATABASE:
        encode_header(pool, rope, '*', 2);
        encode_text(pool, rope, "SELECT");
        encode_decimal(pool, rope, connector->options.dialect.database);
        break;
    case QUESTION_PROTOCOL:
        ENCODE_COMMAND(pool, rope, slice_of("HELLO"), slice_of("3"));
        break;
    case QUESTION_ID:
        ENCODE_COMMAND(pool, rope, slice_of("CLIENT"), slice_of("ID"));
        break;
    case QUESTION_COUNT:
        break;
    }
}

/* Until then it would refuse the writes that have been held for it. */
static bool has_quorum(const struct connector *connector, struct reply setting)
{
    int64_t needed;
    return !slice_to_integer(reply_at(setting.elements, 1).text, &needed) ||
           connector->replica_count >= needed;
}

static bool is_wanted_answer(struct connector *connector, struct reply answer)
{
    const struct relay_options *options = &connector->relay->options;
    switch (connector->question) {
    case QUESTION_PROXY:
        connector->peer = answer.type == '+' ? PEER_KIND_KEYWAY_NODE : PEER_KIND_STOCK;
        return answer.type == '+' ||
               slice_begins_with(answer.text, slice_of("ERR unknown command"));
    case QUESTION_VERSION:
        if (connector->peer == PEER_KIND_STOCK &&
            slice_begins_with(reply_field(answer, "version").text, slice_of("7.0.")))
            connector->peer = PEER_KIND_STOCK_7_0;
        return true;
    case QUESTION_HERALD:
        return true;
    case QUESTION_PING:
        return slice_is_word(answer.text, "PONG");
    case QUESTION_ROLE:
        connector->replica_count = reply_at(answer.elements, 2).number;
        return connector->options.is_early || options->takes_any_role ||
               slice_is_word(reply_at(answer.elements, 0).text,
                             connector->options.wants_replica ? "slave" : "master");
    case QUESTION_QUORUM:
        return has_quorum(connector, answer);
    case QUESTION_FENCE:
        connector->verdict = options->fence->judge(options->context, answer, &connector->objection);
        return connector->verdict == FENCE_OPEN;
    case QUESTION_GATE:
        connector->ticket = options->gate->judge(options->context, answer);
        connector->gate_deadline_ms = clock_now_ms() + options->server_timeout_ms / 2;
        return true;
    case QUESTION_PROTOCOL:
        return answer.type == '%';
    case QUESTION_ID:
        connector->id = answer.number;
        return answer.type == ':';
    default:
        return answer.type == '+' && slice_is_word(answer.text, "OK");
    }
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
           is_wanted_answer(connector, answer)) {
        connector->answer.start += answer.wire.length;
        connector->question = next_question(connector, connector->question + 1);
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
    connector->question = next_question(connector, QUESTION_PROXY);
    connector->heralds = connector->relay->options.herald && is_newly_promoted(connector);
    connector->asks_quorum = connector->options.carries_writes && is_newly_promoted(connector) &&
                             clock_now_ms() - connector->promotion.learnt_ms < QUORUM_MS;
    connector->greeting = memory_require(
        event_new(connector->relay->loop.base, socket, EV_READ | EV_PERSIST, on_answer, connector));
    struct rope greeting = {0};
    for (enum question question = connector->question; question < QUESTION_COUNT;
         question = next_question(connector, question + 1))
        encode_question(connector, question, &greeting);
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
