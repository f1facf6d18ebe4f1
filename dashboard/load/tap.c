#include "dashboard/load/tap.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <hiredis/hiredis.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"

enum {
    SILENCE_LIMIT_MS = 5000,
    INPUT_LIMIT = 64 * MIB,
};

struct tap {
    struct dial *dial;
    struct bufferevent *connection; /* has no socket while dialing */
    tap_callback *callback;
    void *context;
};

static void fail(struct tap *tap, const char *failure)
{
    bufferevent_disable(tap->connection, EV_READ | EV_WRITE);
    tap->callback(tap->context, NULL, failure);
}

static void on_readable(struct bufferevent *connection, void *context)
{
    struct tap *tap = context;
    struct evbuffer *input = bufferevent_get_input(connection);
    if (evbuffer_get_length(input) > INPUT_LIMIT)
        fail(tap, "its reply is over the limit of 64 MiB");
    else
        tap->callback(tap->context, input, NULL);
}

static void on_broken(struct bufferevent *connection, short events, void *context)
{
    (void)connection;
    if (events & BEV_EVENT_TIMEOUT)
        fail(context, "it does not answer");
    else
        fail(context, events & BEV_EVENT_EOF ? "it closed the connection" : strerror(errno));
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct tap *tap = context;
    tap->dial = NULL;
    if (socket < 0) {
        fail(tap, failure);
        return;
    }
    struct timeval limit = clock_interval(SILENCE_LIMIT_MS);
    bufferevent_setfd(tap->connection, socket);
    bufferevent_set_timeouts(tap->connection, &limit, NULL);
    bufferevent_enable(tap->connection, EV_READ | EV_WRITE);
}

struct tap *tap_new(struct event_base *base, struct dialer *dialer, const struct address *address,
                    tap_callback *callback, void *context)
{
    struct tap *tap = memory_new(1, sizeof(*tap));
    tap->callback = callback;
    tap->context = context;
    tap->connection = memory_require(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_disable(tap->connection, EV_WRITE);
    bufferevent_setcb(tap->connection, on_readable, NULL, on_broken, tap);
    tap->dial = dial_start(dialer, address, SILENCE_LIMIT_MS, on_dialed, tap);
    return tap;
}

void tap_free(struct tap *tap)
{
    if (!tap)
        return;
    if (tap->dial)
        dial_cancel(tap->dial);
    bufferevent_free(tap->connection);
    free(tap);
}

void tap_write(struct tap *tap, struct slice bytes)
{
    bufferevent_write(tap->connection, bytes.data, bytes.length);
}

void tap_send(struct tap *tap, const char *format, ...)
{
    char *command;
    va_list arguments;
    va_start(arguments, format);
    int length = redisvFormatCommand(&command, format, arguments);
    va_end(arguments);
    bufferevent_write(tap->connection, memory_require(length < 0 ? NULL : command), length);
    redisFreeCommand(command);
}
