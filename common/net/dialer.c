#include "common/net/dialer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/net/resolver.h"
#include "common/net/socket.h"
#include "common/timer.h"

struct dialer {
    struct event_base *base;
    struct resolver *resolver;
};

/* Connecting starts with the first answer, so a name server that ignores one address family does
 * not delay the other. */
struct dial {
    struct dialer *dialer;
    struct address address;
    dial_callback *callback;
    void *context;
    int64_t deadline_ms;
    struct event *timer;
    struct lookup *lookup;  /* NULL until the loop's next turn */
    size_t tried;           /* endpoints of the look-up, including the one being tried */
    int socket;             /* of the attempt under way, or -1 */
    struct event *writable; /* likewise, or NULL */
    int cause;              /* the errno that best says why the attempts failed */
};

struct dialer *dialer_new(struct event_base *base, const char *dns_server, struct error *error)
{
    struct resolver *resolver =
        resolver_new(base, "/etc/hosts", "/etc/resolv.conf", dns_server, error);
    if (!resolver)
        return NULL;
    struct dialer *dialer = memory_new(1, sizeof(*dialer));
    *dialer = (struct dialer){base, resolver};
    return dialer;
}

void dialer_free(struct dialer *dialer)
{
    if (!dialer)
        return;
    resolver_free(dialer->resolver);
    free(dialer);
}

static void close_attempt(struct dial *dial)
{
    if (dial->writable)
        event_free(dial->writable);
    if (dial->socket >= 0)
        close(dial->socket);
    dial->writable = NULL;
    dial->socket = -1;
}

static void fail_attempt(struct dial *dial, int cause)
{
    /* That this machine lacks an address family says less than any other failure. */
    bool unusable = cause == EAFNOSUPPORT || cause == ENETUNREACH || cause == EADDRNOTAVAIL;
    if (!dial->cause || !unusable)
        dial->cause = cause;
    close_attempt(dial);
}

void dial_cancel(struct dial *dial)
{
    close_attempt(dial);
    if (dial->lookup)
        lookup_release(dial->lookup);
    event_free(dial->timer);
    free(dial);
}

static void finish(struct dial *dial, int socket, const char *failure)
{
    dial_callback *callback = dial->callback;
    void *context = dial->context;
    dial_cancel(dial);
    callback(context, socket, failure);
}

static void give_up(struct dial *dial)
{
    struct error error;
    if (lookup_count(dial->lookup) == 0)
        error_format(&error, "cannot resolve %s: %s", dial->address.host,
                     lookup_failure(dial->lookup));
    else
        error_format(&error, "%s", strerror(dial->cause));
    finish(dial, -1, error.text);
}

static int64_t time_left_ms(const struct dial *dial)
{
    return MAX(dial->deadline_ms - clock_now_ms(), 0);
}

/* An attempt gets an equal share of the time left, so a silent address leaves some for the rest. */
static void set_timer(struct dial *dial)
{
    int64_t untried = (int64_t)(lookup_count(dial->lookup) - dial->tried);
    timer_start(dial->timer, time_left_ms(dial) / (untried + 1) + 1);
}

static void on_writable(evutil_socket_t socket, short events, void *context);

static void start_attempt(struct dial *dial, const struct endpoint *endpoint)
{
    dial->socket = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (dial->socket < 0 ||
        (connect(dial->socket, &endpoint->any, endpoint->length) != 0 && errno != EINPROGRESS)) {
        fail_attempt(dial, errno);
        return;
    }
    dial->writable =
        memory_require(event_new(dial->dialer->base, dial->socket, EV_WRITE, on_writable, dial));
    if (event_add(dial->writable, NULL) != 0)
        fail_attempt(dial, errno);
}

static void advance(void *context)
{
    struct dial *dial = context;
    while (dial->socket < 0 && dial->tried < lookup_count(dial->lookup))
        start_attempt(dial, lookup_endpoint(dial->lookup, dial->tried++));
    if (dial->socket >= 0 || (lookup_is_pending(dial->lookup) && time_left_ms(dial) > 0))
        set_timer(dial);
    else
        give_up(dial);
}

/* When nothing listens on a local port in the ephemeral range, TCP can join a socket to itself. */
static bool is_connected_to_itself(int socket)
{
    struct sockaddr_storage storage = {0};
    socklen_t length = sizeof(storage);
    struct address own;
    struct address peer = socket_peer(socket);
    return getsockname(socket, (struct sockaddr *)&storage, &length) == 0 &&
           address_from_socket(&own, (struct sockaddr *)&storage) && address_equal(&own, &peer);
}

static void on_writable(evutil_socket_t socket, short events, void *context)
{
    (void)events;
    struct dial *dial = context;
    int cause = 0;
    socklen_t length = sizeof(cause);
    if (getsockopt(socket, SOL_SOCKET, SO_ERROR, &cause, &length) != 0)
        cause = errno;
    if (!cause && is_connected_to_itself(socket))
        cause = ECONNREFUSED;
    if (cause) {
        fail_attempt(dial, cause);
        advance(dial);
        return;
    }
    socket_tune(socket);
    dial->socket = -1;
    finish(dial, socket, NULL);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused;
    (void)events;
    struct dial *dial = context;
    if (!dial->lookup)
        dial->lookup =
            lookup_start(dial->dialer->resolver, &dial->address, time_left_ms(dial), advance, dial);
    else if (dial->socket >= 0)
        fail_attempt(dial, ETIMEDOUT);
    advance(dial);
}

struct dial *dial_start(struct dialer *dialer, const struct address *address, int64_t timeout_ms,
                        dial_callback *callback, void *context)
{
    struct dial *dial = memory_new(1, sizeof(*dial));
    *dial = (struct dial){
        .dialer = dialer,
        .address = *address,
        .callback = callback,
        .context = context,
        .deadline_ms = clock_now_ms() + timeout_ms,
        .timer = memory_require(evtimer_new(dialer->base, on_timer, dial)),
        .socket = -1,
    };
    /* The work starts from the loop, so that even an instant failure is reported after this. */
    timer_start(dial->timer, 0);
    return dial;
}

bool dial_was_refused(const char *failure)
{
    return strcmp(failure, strerror(ECONNREFUSED)) == 0;
}
