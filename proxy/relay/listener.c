#include "proxy/relay/listener.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/net/socket.h"
#include "common/timer.h"

enum {
    ACCEPTS_A_TURN = 256,
    LAST_ACCEPTS = 4096,
    REST_MS = 100,
    WARNING_INTERVAL_MS = 10000,
};

struct listener {
    int socket;
    int spare; /* a descriptor to give up when there is no other for turning a client away */
    struct event *ready;
    struct event *rest_timer;
    int64_t next_warning_ms;
    listener_callback *callback;
    void *context;
};

static void turn_away(int socket, const char *error)
{
    send(socket, error, strlen(error), MSG_NOSIGNAL);
    /* Closing with a request unread would reset the connection, and might lose the error. */
    shutdown(socket, SHUT_WR);
    recv(socket, NULL, MIB, MSG_TRUNC);
    close(socket);
}

static int accept_client(const struct listener *listener)
{
    return accept4(listener->socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
}

static void take_spare(struct listener *listener)
{
    if (listener->spare < 0)
        listener->spare = eventfd(0, EFD_CLOEXEC);
}

static void warn(struct listener *listener, int cause)
{
    int64_t now_ms = clock_now_ms();
    if (now_ms < listener->next_warning_ms)
        return;
    listener->next_warning_ms = now_ms + WARNING_INTERVAL_MS;
    log_warning("refusing new clients: %s%s", strerror(cause),
                cause == EMFILE ? "; raise the limit on open files (ulimit -n)" : "");
}

/* Returns the errno of accepting, or 0. */
static int turn_away_with_spare(struct listener *listener)
{
    close(listener->spare);
    listener->spare = -1;
    int socket = accept_client(listener);
    int cause = socket < 0 ? errno : 0;
    if (socket >= 0) {
        warn(listener, EMFILE);
        turn_away(socket, LISTENER_FULL);
    }
    take_spare(listener);
    return cause;
}

/* Returns whether there may be another. */
static bool accept_one(struct listener *listener)
{
    int socket = accept_client(listener);
    if (socket >= 0) {
        const char *refusal = listener->callback(listener->context, socket);
        if (refusal)
            turn_away(socket, refusal);
        return true;
    }
    int cause = errno;
    if ((cause == EMFILE || cause == ENFILE) && listener->spare >= 0)
        cause = turn_away_with_spare(listener);
    if (cause == 0 || cause == ECONNABORTED || cause == EINTR)
        return true;
    if (cause != EAGAIN) {
        warn(listener, cause);
        event_del(listener->ready);
        timer_start(listener->rest_timer, REST_MS);
    }
    return false;
}

static void accept_up_to(struct listener *listener, int limit)
{
    take_spare(listener);
    for (int count = 0; count < limit && accept_one(listener); count++)
        ;
}

static void on_ready(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    accept_up_to(context, ACCEPTS_A_TURN);
}

static void on_rested(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    listener_start(context);
}

struct listener *listener_new(struct event_base *base, const struct address *address,
                              listener_callback *callback, void *context, struct error *error)
{
    int socket = socket_listen(address, error);
    if (socket < 0)
        return NULL;
    struct listener *listener = memory_new(1, sizeof(*listener));
    *listener = (struct listener){
        .socket = socket,
        .spare = -1,
        .ready = memory_require(event_new(base, socket, EV_READ | EV_PERSIST, on_ready, listener)),
        .rest_timer = memory_require(evtimer_new(base, on_rested, listener)),
        .callback = callback,
        .context = context,
    };
    take_spare(listener);
    return listener;
}

void listener_start(struct listener *listener)
{
    event_add(listener->ready, NULL);
}

void listener_free(struct listener *listener)
{
    if (event_pending(listener->ready, EV_READ, NULL))
        accept_up_to(listener, LAST_ACCEPTS);
    event_free(listener->ready);
    event_free(listener->rest_timer);
    close(listener->socket);
    if (listener->spare >= 0)
        close(listener->spare);
    free(listener);
}
