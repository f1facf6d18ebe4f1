/* libevent's server tells of a connection only once a request is whole, and refuses the others
 * itself, with a web page or no word at all. So each connection's buffers are watched from here,
 * and one that is to be refused is taken out of libevent's hands. */
#include "dashboard/api/doorway.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/slice.h"
#include "common/timer.h"

enum {
    CONNECTION_LIMIT = 512,
    HEADER_LIMIT = 16 << 10,
    IDLE_LIMIT_S = 10,
    REQUEST_LIMIT_S = 8, /* from a request's first byte to its last */
    LINGER_MS = 2000,
    ACCEPT_RESUME_MS = 1000,
    HTTP_REQUEST_TIMEOUT = 408,
};

enum caller_state {
    CALLER_NEW, /* libevent has not made its connection yet */
    CALLER_IDLE,
    CALLER_SENDING,
    CALLER_AWAITING,  /* its request is being answered */
    CALLER_MALFORMED, /* libevent is composing its own refusal */
    CALLER_REFUSED,
};

struct caller {
    TAILQ_ENTRY(caller) link;
    struct doorway *doorway;
    struct bufferevent *socket;
    struct evhttp_connection *connection; /* frees the caller as it closes */
    struct event *timer;                  /* ends the state */
    enum caller_state state;
};

struct doorway {
    struct evhttp *http;
    struct event *resume;
    size_t body_limit;
    doorway_callback *callback;
    void *context;
    TAILQ_HEAD(, caller) callers; /* the one that has been longest in its state comes first */
    size_t connection_count;
};

static void enter(struct caller *caller, enum caller_state state)
{
    caller->state = state;
    TAILQ_REMOVE(&caller->doorway->callers, caller, link);
    TAILQ_INSERT_TAIL(&caller->doorway->callers, caller, link);
    event_del(caller->timer);
    if (state == CALLER_SENDING)
        timer_start(caller->timer, REQUEST_LIMIT_S * 1000L);
    else if (state == CALLER_REFUSED)
        timer_start(caller->timer, LINGER_MS);
    else if (state == CALLER_NEW || state == CALLER_MALFORMED)
        event_active(caller->timer, EV_TIMEOUT, 0); /* before the socket is read or written */
}

static void discard_input(struct bufferevent *socket, void *caller)
{
    (void)caller;
    evbuffer_drain(bufferevent_get_input(socket), SIZE_MAX);
}

static void on_refusal_sent(struct bufferevent *socket, void *caller)
{
    (void)caller;
    shutdown(bufferevent_getfd(socket), SHUT_WR);
}

static void on_refused_gone(struct bufferevent *socket, short events, void *context)
{
    (void)socket, (void)events;
    const struct caller *caller = context;
    evhttp_connection_free(caller->connection);
}

/* Closing while the client still sends would reset the connection and lose the answer, so what it
 * sends is read for a while longer. `cause` must need no escaping in JSON. */
static void refuse(struct caller *caller, int status, const char *phrase, const struct error *cause)
{
    enter(caller, CALLER_REFUSED);
    struct evbuffer *output = bufferevent_get_output(caller->socket);
    evbuffer_unfreeze(output, true);
    evbuffer_drain(output, SIZE_MAX);
    evbuffer_freeze(output, true);
    char *body = memory_format("{\"error\":\"%s\"}\n", cause->text);
    evbuffer_add_printf(output,
                        "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\n"
                        "Content-Length: %zu\r\nConnection: close\r\n\r\n%s",
                        status, phrase, strlen(body), body);
    free(body);
    bufferevent_setcb(caller->socket, discard_input, on_refusal_sent, on_refused_gone, caller);
    discard_input(caller->socket, caller);
    bufferevent_enable(caller->socket, EV_READ | EV_WRITE);
}

/* Whether the reply that is waiting to be sent has this status. */
static bool has_status(const struct caller *caller, const char *status)
{
    char line[sizeof("HTTP/1.1 200")] = {0};
    struct evbuffer *output = bufferevent_get_output(caller->socket);
    evbuffer_unfreeze(output, true);
    evbuffer_copyout(output, line, sizeof(line) - 1);
    evbuffer_freeze(output, true);
    return strcmp(line + strlen("HTTP/1.1 "), status) == 0;
}

static void refuse_malformed(struct caller *caller)
{
    struct error cause;
    if (has_status(caller, "413")) {
        error_format(&cause, "the body is over the limit of %zu bytes (max-api-body)",
                     caller->doorway->body_limit);
        refuse(caller, HTTP_ENTITYTOOLARGE, "Content Too Large", &cause);
        return;
    }
    error_format(&cause,
                 "the request is not valid HTTP/1.1, its method is unknown, or its headers are "
                 "over the limit of %d bytes",
                 HEADER_LIMIT);
    refuse(caller, HTTP_BADREQUEST, "Bad Request", &cause);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    (void)input;
    struct caller *caller = context;
    if (change->n_added > 0 && caller->state == CALLER_IDLE)
        enter(caller, CALLER_SENDING);
}

static void on_output(struct evbuffer *output, const struct evbuffer_cb_info *change, void *context)
{
    (void)output;
    struct caller *caller = context;
    if (change->n_added > 0 && caller->state == CALLER_SENDING && !has_status(caller, "100"))
        enter(caller, CALLER_MALFORMED);
}

static void forget(struct caller *caller)
{
    evbuffer_remove_cb(bufferevent_get_input(caller->socket), on_input, caller);
    evbuffer_remove_cb(bufferevent_get_output(caller->socket), on_output, caller);
    TAILQ_REMOVE(&caller->doorway->callers, caller, link);
    event_free(caller->timer);
    free(caller);
}

static void on_close(struct evhttp_connection *connection, void *context)
{
    (void)connection;
    struct caller *caller = context;
    caller->doorway->connection_count--;
    forget(caller);
}

/* Connections that say nothing must not keep an operator out, so the oldest makes room. */
static void make_room(struct caller *newcomer)
{
    const struct caller *oldest = TAILQ_FIRST(&newcomer->doorway->callers);
    while (oldest->state == CALLER_NEW || oldest->state == CALLER_AWAITING)
        oldest = TAILQ_NEXT(oldest, link);
    if (oldest != newcomer) {
        evhttp_connection_free(oldest->connection);
        return;
    }
    struct error cause;
    error_format(&cause, "%d connections are being answered already; try again shortly",
                 CONNECTION_LIMIT);
    refuse(newcomer, HTTP_SERVUNAVAIL, "Service Unavailable", &cause);
}

static void adopt(struct caller *caller)
{
    void *connection;
    bufferevent_getcb(caller->socket, NULL, NULL, NULL, &connection);
    caller->connection = connection;
    evhttp_connection_set_closecb(caller->connection, on_close, caller);
    enter(caller, CALLER_IDLE);
    if (++caller->doorway->connection_count > CONNECTION_LIMIT)
        make_room(caller);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct caller *caller = context;
    struct error cause;
    if (caller->state == CALLER_NEW) {
        adopt(caller);
    } else if (caller->state == CALLER_MALFORMED) {
        refuse_malformed(caller);
    } else if (caller->state == CALLER_SENDING) {
        error_format(&cause, "the request was not whole after %d s; send it at once",
                     REQUEST_LIMIT_S);
        refuse(caller, HTTP_REQUEST_TIMEOUT, "Request Timeout", &cause);
    } else {
        evhttp_connection_free(caller->connection);
    }
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct doorway *doorway = context;
    struct caller *caller = memory_new(1, sizeof(*caller));
    caller->doorway = doorway;
    caller->socket = memory_require(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    caller->timer = memory_require(evtimer_new(base, on_timer, caller));
    /* Without a mark, libevent buffers all that a client sends while a reply waits to be read. */
    bufferevent_setwatermark(caller->socket, EV_READ, 0, doorway->body_limit + HEADER_LIMIT);
    memory_require(evbuffer_add_cb(bufferevent_get_input(caller->socket), on_input, caller));
    memory_require(evbuffer_add_cb(bufferevent_get_output(caller->socket), on_output, caller));
    TAILQ_INSERT_TAIL(&doorway->callers, caller, link);
    enter(caller, CALLER_NEW);
    return caller->socket;
}

static void on_answered(struct evhttp_request *request, void *context)
{
    (void)request;
    struct caller *caller = context;
    bool has_more = evbuffer_get_length(bufferevent_get_input(caller->socket)) > 0;
    enter(caller, has_more ? CALLER_SENDING : CALLER_IDLE);
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct doorway *doorway = context;
    struct caller *caller = TAILQ_FIRST(&doorway->callers);
    while (caller->connection != evhttp_request_get_connection(request))
        caller = TAILQ_NEXT(caller, link);
    enter(caller, CALLER_AWAITING);
    evhttp_request_set_on_complete_cb(request, on_answered, caller);
    doorway->callback(doorway->context, request);
}

/* The listener stays readable when there is no descriptor to accept with, so it has to rest. */
static void on_accept_error(struct evconnlistener *listener, void *http)
{
    (void)http;
    log_warning("cannot accept a connection to the API: %s", strerror(errno));
    evconnlistener_disable(listener);
}

static void on_resume(evutil_socket_t descriptor, short events, void *listener)
{
    (void)descriptor, (void)events;
    evconnlistener_enable(listener);
}

struct doorway *doorway_new(struct event_base *base, int listener, int64_t body_limit,
                            doorway_callback *callback, void *context)
{
    struct doorway *doorway = memory_new(1, sizeof(*doorway));
    *doorway = (struct doorway){.body_limit = body_limit, .callback = callback, .context = context};
    TAILQ_INIT(&doorway->callers);
    struct evhttp *http = doorway->http = memory_require(evhttp_new(base));
    evhttp_set_gencb(http, on_request, doorway);
    evhttp_set_bevcb(http, on_connection, doorway);
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_PUT |
                                         EVHTTP_REQ_POST | EVHTTP_REQ_DELETE | EVHTTP_REQ_PATCH |
                                         EVHTTP_REQ_OPTIONS);
    evhttp_set_max_headers_size(http, HEADER_LIMIT);
    evhttp_set_max_body_size(http, body_limit);
    evhttp_set_timeout(http, IDLE_LIMIT_S);

    /* A backlog of 0 keeps the one that the socket has. */
    struct evconnlistener *acceptor = memory_require(evconnlistener_new(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, listener));
    memory_require(evhttp_bind_listener(http, acceptor));
    evconnlistener_set_error_cb(acceptor, on_accept_error);
    doorway->resume = memory_require(event_new(base, -1, EV_PERSIST, on_resume, acceptor));
    timer_start(doorway->resume, ACCEPT_RESUME_MS);
    return doorway;
}

void doorway_free(struct doorway *doorway)
{
    for (struct caller *caller = TAILQ_FIRST(&doorway->callers), *next; caller; caller = next) {
        next = TAILQ_NEXT(caller, link);
        if (caller->state == CALLER_NEW)
            forget(caller);
    }
    event_free(doorway->resume);
    evhttp_free(doorway->http);
    free(doorway);
}
