#include "dashboard/health/probe.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    CALM_INTERVAL_MS = 500,
    ALERT_INTERVAL_MS = 100,
    REFUSED_INTERVAL_MS = 1000,
    FIRST_RECONNECT_MS = 50,
    LAST_RECONNECT_MS = 500,
    REPLY_LIMIT = 1 << 20,
};

enum probe_state {
    PROBE_DISCONNECTED,
    PROBE_DIALING,
    PROBE_IDLE,
    PROBE_AWAITING_INFO,
    PROBE_AWAITING_ROLE,
};

struct probe {
    struct dialer *dialer;
    struct address address;
    enum probe_state state;
    struct event *timer; /* ends the state */
    struct dial *dial;
    struct bufferevent *connection;
    redisReader *reader;
    size_t reply_bytes;
    int64_t timeout_ms, reconnect_ms, asking_ms;
    struct server_view view;
    probe_callback *callback;
    void *context;
};

static void enter(struct probe *probe, enum probe_state state, int64_t for_ms)
{
    probe->state = state;
    probe->reply_bytes = 0;
    timer_start(probe->timer, for_ms);
}

static void disconnect(struct probe *probe)
{
    if (probe->connection) {
        bufferevent_free(probe->connection);
        redisReaderFree(probe->reader);
    }
    probe->connection = NULL;
    probe->reader = NULL;
}

/* `view.failure` has been set. */
static void fail(struct probe *probe)
{
    disconnect(probe);
    probe->view.checked = true;
    probe->view.answering = false;
    probe->view.refusal.text[0] = '\0';
    enter(probe, PROBE_DISCONNECTED, probe->reconnect_ms);
    probe->reconnect_ms *= 2;
    if (probe->reconnect_ms > LAST_RECONNECT_MS)
        probe->reconnect_ms = LAST_RECONNECT_MS;
    probe->callback(probe->context);
}

static void ask_for_info(struct probe *probe)
{
    evbuffer_add_printf(bufferevent_get_output(probe->connection), "*1\r\n$4\r\nINFO\r\n");
    probe->asking_ms = clock_now_ms();
    enter(probe, PROBE_AWAITING_INFO, probe->timeout_ms);
}

void probe_set_master(struct probe *probe, const struct address *master)
{
    char *command;
    int length = master
                     ? redisFormatCommand(&command, "REPLICAOF %s %d", master->host, master->port)
                     : redisFormatCommand(&command, "REPLICAOF NO ONE");
    bufferevent_write(probe->connection, memory_require(length < 0 ? NULL : command), length);
    redisFreeCommand(command);
    enter(probe, PROBE_AWAITING_ROLE, probe->timeout_ms);
}

static bool take_info(struct probe *probe, const redisReply *reply)
{
    struct server_view *view = &probe->view;
    if (reply->type == REDIS_REPLY_ERROR)
        return error_set(&view->failure, "it answers INFO with: %.300s", reply->str);
    struct slice text = {reply->str, reply->type == REDIS_REPLY_STRING ? reply->len : 0};
    if (!server_info_parse(&view->info, text, &view->failure))
        return false;
    view->checked = view->answering = true;
    view->asked_ms = probe->asking_ms;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    enter(probe, PROBE_IDLE, ALERT_INTERVAL_MS);
    if (probe->callback(probe->context) && probe->state == PROBE_IDLE) {
        view->refusal.text[0] = '\0';
        enter(probe, PROBE_IDLE, CALM_INTERVAL_MS);
    }
    return true;
}

static void take_role_reply(struct probe *probe, const redisReply *reply)
{
    bool refused = reply->type == REDIS_REPLY_ERROR;
    probe->view.refusal.text[0] = '\0';
    if (refused)
        error_format(&probe->view.refusal, "it answers REPLICAOF with: %.300s", reply->str);
    enter(probe, PROBE_IDLE, refused ? REFUSED_INTERVAL_MS : 0);
}

static bool read_reply(struct probe *probe, struct evbuffer *input)
{
    static const char not_redis[] = "it does not answer as Redis does; check the address";
    struct error *failure = &probe->view.failure;
    size_t length = evbuffer_get_length(input);
    const char *bytes = (const char *)evbuffer_pullup(input, -1);
    /* No array is expected, and hiredis would allocate one on the word of its length. */
    bool opens_well = probe->reply_bytes > 0 || *bytes == '$' || *bytes == '+' || *bytes == '-';
    if (probe->state == PROBE_IDLE || !opens_well)
        return error_set(failure, "%s", not_redis);
    probe->reply_bytes += length;
    if (probe->reply_bytes > REPLY_LIMIT)
        return error_set(failure, "its reply is over the limit of %d bytes", REPLY_LIMIT);

    void *reply = NULL;
    redisReaderFeed(probe->reader, bytes, length);
    evbuffer_drain(input, length);
    bool valid = redisReaderGetReply(probe->reader, &reply) == REDIS_OK;
    if (!valid || (reply && probe->reader->pos < probe->reader->len))
        valid = error_set(failure, "%s", not_redis);
    else if (reply && probe->state == PROBE_AWAITING_INFO)
        valid = take_info(probe, reply);
    else if (reply)
        take_role_reply(probe, reply);
    freeReplyObject(reply);
    return valid;
}

static void on_readable(struct bufferevent *connection, void *context)
{
    if (!read_reply(context, bufferevent_get_input(connection)))
        fail(context);
}

static void on_broken(struct bufferevent *connection, short events, void *context)
{
    (void)connection;
    struct probe *probe = context;
    error_format(&probe->view.failure, "the connection was lost: %s",
                 events & BEV_EVENT_EOF ? "the server closed it" : strerror(errno));
    fail(probe);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct probe *probe = context;
    probe->dial = NULL;
    if (socket < 0) {
        error_format(&probe->view.failure, "cannot connect: %s", failure);
        fail(probe);
        return;
    }
    probe->connection = memory_require(
        bufferevent_socket_new(event_get_base(probe->timer), socket, BEV_OPT_CLOSE_ON_FREE));
    probe->reader = memory_require(redisReaderCreate());
    probe->view.connected_ms = clock_now_ms();
    bufferevent_setcb(probe->connection, on_readable, NULL, on_broken, probe);
    bufferevent_enable(probe->connection, EV_READ);
    ask_for_info(probe);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct probe *probe = context;
    if (probe->state == PROBE_DISCONNECTED) {
        probe->state = PROBE_DIALING;
        probe->dial =
            dial_start(probe->dialer, &probe->address, probe->timeout_ms, on_dialed, probe);
    } else if (probe->state == PROBE_IDLE) {
        ask_for_info(probe);
    } else {
        error_format(&probe->view.failure, "no answer within %" PRId64 " ms (down-after-ms)",
                     probe->timeout_ms);
        fail(probe);
    }
}

struct probe *probe_new(struct event_base *base, struct dialer *dialer,
                        const struct address *address, probe_callback *callback, void *context)
{
    struct probe *probe = memory_new(1, sizeof(*probe));
    probe->dialer = dialer;
    probe->address = *address;
    probe->callback = callback;
    probe->context = context;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    probe->timer = memory_require(evtimer_new(base, on_timer, probe));
    error_format(&probe->view.failure, "not checked yet");
    enter(probe, PROBE_DISCONNECTED, 0);
    return probe;
}

void probe_free(struct probe *probe)
{
    if (probe->dial)
        dial_cancel(probe->dial);
    disconnect(probe);
    event_free(probe->timer);
    free(probe);
}

void probe_set_timeout(struct probe *probe, int64_t timeout_ms)
{
    probe->timeout_ms = timeout_ms;
}

const struct server_view *probe_view(const struct probe *probe)
{
    return &probe->view;
}
