#include "proxy/relay/connector.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"

enum {
    FIRST_DELAY_MS = 10,
    LONGEST_DELAY_MS = 1000,
};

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
    char answer[200];
    size_t answer_length;
};

static void try_later(struct connector *connector)
{
    struct timeval delay = clock_interval(connector->delay_ms);
    evtimer_add(connector->retry_timer, &delay);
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

static void judge_answer(struct connector *connector)
{
    char *answer = connector->answer;
    if (strcmp(answer, "+OK\r\n") == 0) {
        int socket = end_greeting(connector);
        connector->connected_ms = clock_now_ms();
        if (!connector->handlers->connected(connector->context, socket))
            fail(connector, "the system cannot watch another socket");
    } else if (answer[0] == '-') {
        struct error refusal;
        error_format(&refusal, "it said: %.*s", (int)strcspn(answer + 1, "\r\n"), answer + 1);
        fail(connector, refusal.text);
    } else {
        fail(connector, "it does not answer as a redis-server does");
    }
}

static void on_answer(evutil_socket_t socket, short events, void *context)
{
    struct connector *connector = context;
    size_t room = sizeof(connector->answer) - 1 - connector->answer_length;
    ssize_t length = recv(socket, connector->answer + connector->answer_length, room, 0);
    if (length > 0) {
        connector->answer_length += length;
        connector->answer[connector->answer_length] = '\0';
        if ((size_t)length == room || strchr(connector->answer, '\n'))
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
    connector->answer_length = 0;
    connector->greeting = memory_require(
        event_new(connector->relay->loop.base, socket, EV_READ | EV_PERSIST, on_answer, connector));
    struct timeval timeout = clock_interval(options->server_timeout_ms);
    char *greeting = memory_format("*3\r\n$6\r\nCLIENT\r\n$7\r\nSETNAME\r\n$%zu\r\n%s\r\n",
                                   strlen(options->name), options->name);
    /* A new socket has room for so little. */
    if (send(socket, greeting, strlen(greeting), MSG_NOSIGNAL) < 0 ||
        event_add(connector->greeting, &timeout) != 0)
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
