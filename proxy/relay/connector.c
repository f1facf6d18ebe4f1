#include "proxy/relay/connector.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"

enum {
    FIRST_DELAY_MS = 10,
    LONGEST_DELAY_MS = 1000,
    NEARLY_READY_DELAY_MS = 100, /* for a server that is loading or waiting for its role */
    GREETING_REPLIES = 3,
};

#define GREETING                                                                                   \
    "*3\r\n$6\r\nCLIENT\r\n$7\r\nSETNAME\r\n$%zu\r\n%s\r\n"                                        \
    "*1\r\n$4\r\nPING\r\n*1\r\n$4\r\nROLE\r\n"
#define NAMED "+OK\r\n"
#define LOADED NAMED "+PONG\r\n"
#define READY LOADED "*3\r\n$6\r\nmaster\r\n"

struct connector {
    struct relay *relay;
    const struct address *address;
    const struct connector_handlers *handlers;
    void *context;
    int64_t delay_ms;     /* before the next attempt */
    int64_t connected_ms; /* when the last connection was handed over */
    struct event *retry_timer;
    struct dial *dial;
    struct event *greeting; /* waits for the answer, and owns the socket meanwhile */
    struct greeting_answer {
        char text[256]; /* how it begins */
        size_t length;
        struct reply_framer framer;
        int replies;
    } answer;
};

static void try_later(struct connector *connector)
{
    timer_start(connector->retry_timer, connector->delay_ms);
    connector->delay_ms = MIN(MAX(2 * connector->delay_ms, FIRST_DELAY_MS), LONGEST_DELAY_MS);
}

/* Returns the socket. */
static int end_greeting(struct connector *connector)
{
    int socket = event_get_fd(connector->greeting);
    event_free(connector->greeting);
    connector->greeting = NULL;
    return socket;
}

static void fail(struct connector *connector, const char *failure)
{
    if (connector->greeting)
        close(end_greeting(connector));
    connector->handlers->failed(connector->context, failure);
    try_later(connector);
}

static bool begins_with(const char *text, const char *beginning)
{
    return strncmp(text, beginning, strlen(beginning)) == 0;
}

static void reject_answer(struct connector *connector)
{
    const char *text = connector->answer.text;
    bool is_named = begins_with(text, NAMED), is_loaded = begins_with(text, LOADED);
    const char *reply = text + strlen(is_loaded ? LOADED : is_named ? NAMED : "");
    struct error reason;
    if (reply[0] == '-')
        error_format(&reason, "it said: %.*s", (int)strcspn(reply + 1, "\r\n"), reply + 1);
    else if (is_loaded)
        error_format(&reason, "it has not been made master; see keyway status");
    else
        error_format(&reason, "it does not answer as a redis-server does");
    if (is_named)
        connector->delay_ms = MIN(connector->delay_ms, NEARLY_READY_DELAY_MS);
    fail(connector, reason.text);
}

/* Returns whether the answer has ended, well or badly. */
static bool add_to_answer(struct greeting_answer *answer, struct slice bytes)
{
    size_t kept = MIN(bytes.length, sizeof(answer->text) - 1 - answer->length);
    memcpy(answer->text + answer->length, bytes.data, kept);
    answer->length += kept;
    while (bytes.length > 0) {
        size_t used;
        enum reply_status status = reply_frame(&answer->framer, bytes, &used);
        answer->replies += status == REPLY_COMPLETE;
        if (status == REPLY_MALFORMED || (answer->replies > 0 && !begins_with(answer->text, NAMED)))
            return true;
        bytes = (struct slice){bytes.data + used, bytes.length - used};
    }
    return answer->replies >= GREETING_REPLIES;
}

static void judge_answer(struct connector *connector)
{
    if (connector->answer.replies != GREETING_REPLIES ||
        !begins_with(connector->answer.text, READY)) {
        reject_answer(connector);
        return;
    }
    connector->connected_ms = clock_now_ms();
    if (!connector->handlers->connected(connector->context, end_greeting(connector)))
        fail(connector, "the system cannot watch another socket");
}

static void on_answer(evutil_socket_t socket, short events, void *context)
{
    struct connector *connector = context;
    char bytes[KIB];
    ssize_t length = recv(socket, bytes, sizeof(bytes), 0);
    if (length > 0) {
        if (add_to_answer(&connector->answer, (struct slice){bytes, length}))
            judge_answer(connector);
    } else if (length == 0) {
        fail(connector, "it closed the connection");
    } else if (errno != EAGAIN) {
        fail(connector, strerror(errno));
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
    const struct relay_options *options = &connector->relay->options;
    connector->answer = (struct greeting_answer){0};
    connector->greeting = memory_require(
        event_new(connector->relay->loop.base, socket, EV_READ | EV_PERSIST, on_answer, connector));
    char *greeting = memory_format(GREETING, strlen(options->name), options->name);
    /* A new socket has room for so little. */
    if (send(socket, greeting, strlen(greeting), MSG_NOSIGNAL) < 0 ||
        !timer_start(connector->greeting, options->server_timeout_ms))
        fail(connector, strerror(errno));
    free(greeting);
}

static void on_retry(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct connector *connector = context;
    connector->dial = dial_start(connector->relay->dialer, connector->address,
                                 connector->relay->options.server_timeout_ms, on_dialed, connector);
}

struct connector *connector_new(struct relay *relay, const struct address *address,
                                const struct connector_handlers *handlers, void *context)
{
    struct connector *connector = memory_new(1, sizeof(*connector));
    connector->relay = relay;
    connector->address = address;
    connector->handlers = handlers;
    connector->context = context;
    connector->retry_timer = memory_require(evtimer_new(relay->loop.base, on_retry, connector));
    return connector;
}

void connector_free(struct connector *connector)
{
    if (connector->dial)
        dial_cancel(connector->dial);
    if (connector->greeting)
        close(end_greeting(connector));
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
