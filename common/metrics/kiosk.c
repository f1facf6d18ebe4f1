#include "common/metrics/kiosk.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/timer.h"

enum {
    PATIENCE_MS = 10000 /* from one request to the next, however slowly it is sent or answered */
};

struct arrival {
    int socket;
    struct evbuffer *early;
};

struct visitor {
    struct kiosk *kiosk;
    TAILQ_ENTRY(visitor) link;
    struct bufferevent *connection;
    struct event *deadline;
    struct evbuffer *input;
    bool is_leaving; /* once its reply is written */
};

struct kiosk {
    struct event_base *base;
    kiosk_callback *callback;
    void *context;
    int arrivals[2]; /* a pipe */
    struct event *arrival_event;
    TAILQ_HEAD(, visitor) visitors; /* the longest idle comes first */
    size_t visitor_count;
};

static const struct {
    int status;
    const char *reason; /* with any header that the status calls for */
} statuses[] = {
    {200, "OK"},
    {400, "Bad Request"},
    {401, "Unauthorized\r\nWWW-Authenticate: Bearer"},
    {404, "Not Found"},
    {405, "Method Not Allowed\r\nAllow: GET, HEAD"},
    {431, "Request Header Fields Too Large"},
    {503, "Service Unavailable"},
};

static void dismiss(struct kiosk *kiosk, struct visitor *visitor)
{
    TAILQ_REMOVE(&kiosk->visitors, visitor, link);
    kiosk->visitor_count--;
    bufferevent_free(visitor->connection);
    event_free(visitor->deadline);
    evbuffer_free(visitor->input);
    free(visitor);
}

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r';
}

static struct slice trim(struct slice text)
{
    while (text.length > 0 && is_blank(text.data[0]))
        text = (struct slice){text.data + 1, text.length - 1};
    while (text.length > 0 && is_blank(text.data[text.length - 1]))
        text.length--;
    return text;
}

struct slice kiosk_header(struct slice headers, const char *name)
{
    while (headers.length > 0) {
        struct slice line = slice_take_until(&headers, '\n');
        if (slice_is_word(slice_take_until(&line, ':'), name))
            return trim(line);
    }
    return (struct slice){NULL, 0};
}

/* The length of the request with its empty line; 0 if that has not come. */
static size_t measure_head(struct slice input)
{
    for (struct slice rest = input; rest.length > 0 && memchr(rest.data, '\n', rest.length);)
        if (trim(slice_take_until(&rest, '\n')).length == 0)
            return input.length - rest.length;
    return 0;
}

static int refuse(struct visitor *visitor, struct kiosk_request *request, int status,
                  const char *cause)
{
    visitor->is_leaving = true;
    evbuffer_add_printf(request->body, "%s\n", cause);
    return status;
}

static int consider(struct visitor *visitor, struct kiosk_request *request, struct slice method,
                    struct slice line)
{
    struct slice target = slice_take_until(&line, ' '), version = trim(line);
    struct slice length = kiosk_header(request->headers, "content-length");
    if (!slice_begins_with(version, slice_of("HTTP/1.")))
        return refuse(visitor, request, 400, "this is not a request in HTTP/1");
    if (!slice_equal(method, slice_of("GET")) && !slice_equal(method, slice_of("HEAD")))
        return refuse(visitor, request, 405, "only GET and HEAD are served");
    if ((length.data && !slice_is_word(length, "0")) ||
        kiosk_header(request->headers, "transfer-encoding").data)
        return refuse(visitor, request, 400, "a request takes no body");
    visitor->is_leaving = slice_is_word(version, "http/1.0") ||
                          slice_is_word(kiosk_header(request->headers, "connection"), "close");
    request->path = slice_take_until(&target, '?');
    return visitor->kiosk->callback(visitor->kiosk->context, request);
}

/* An empty `head` is one that is too long. */
static void answer(struct visitor *visitor, struct slice head)
{
    bool is_too_long = head.length == 0;
    struct slice line = slice_take_until(&head, '\n'), method = slice_take_until(&line, ' ');
    struct kiosk_request request = {.headers = head,
                                    .body = memory_require(evbuffer_new()),
                                    .content_type = "text/plain; charset=utf-8"};
    int status = is_too_long ? refuse(visitor, &request, 431, "the request is over 8 KiB")
                             : consider(visitor, &request, method, line);
    size_t row = 0;
    while (row + 1 < ARRAY_LENGTH(statuses) && statuses[row].status != status)
        row++;
    struct evbuffer *output = bufferevent_get_output(visitor->connection);
    evbuffer_add_printf(output,
                        "HTTP/1.1 %d %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n"
                        "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n%s\r\n",
                        status, statuses[row].reason, request.content_type,
                        evbuffer_get_length(request.body),
                        visitor->is_leaving ? "Connection: close\r\n" : "");
    if (!slice_equal(method, slice_of("HEAD")))
        evbuffer_add_buffer(output, request.body);
    evbuffer_free(request.body);
}

/* Takes one request at a time, and reads nothing until its reply has been written. */
static void serve(struct bufferevent *connection, void *context)
{
    struct visitor *visitor = context;
    evbuffer_add_buffer(visitor->input, bufferevent_get_input(connection));
    size_t length = MIN(evbuffer_get_length(visitor->input), KIOSK_HEAD_LIMIT);
    const char *bytes = length ? (char *)evbuffer_pullup(visitor->input, (ssize_t)length) : "";
    struct slice head = {bytes, measure_head((struct slice){bytes, length})};
    if (head.length == 0 && length < KIOSK_HEAD_LIMIT) {
        bufferevent_enable(connection, EV_READ);
        return;
    }
    bufferevent_disable(connection, EV_READ);
    answer(visitor, head);
    evbuffer_drain(visitor->input, head.length);
    timer_start(visitor->deadline, PATIENCE_MS);
    TAILQ_REMOVE(&visitor->kiosk->visitors, visitor, link);
    TAILQ_INSERT_TAIL(&visitor->kiosk->visitors, visitor, link);
}

static void discard(struct bufferevent *connection, void *context)
{
    (void)context;
    evbuffer_drain(bufferevent_get_input(connection), SIZE_MAX);
}

static void on_broken(struct bufferevent *connection, short events, void *context)
{
    (void)connection, (void)events;
    struct visitor *visitor = context;
    dismiss(visitor->kiosk, visitor);
}

static void on_written(struct bufferevent *connection, void *context)
{
    struct visitor *visitor = context;
    if (evbuffer_get_length(bufferevent_get_output(connection)) > 0)
        return;
    if (!visitor->is_leaving) {
        serve(connection, visitor);
        return;
    }
    /* To close with input unread would reset the connection, and could lose the reply. */
    shutdown(bufferevent_getfd(connection), SHUT_WR);
    bufferevent_setcb(connection, discard, NULL, on_broken, visitor);
    bufferevent_enable(connection, EV_READ);
}

static void on_deadline(evutil_socket_t unused, short events, void *context)
{
    (void)unused;
    on_broken(NULL, events, context);
}

static void admit(struct kiosk *kiosk, struct arrival arrival)
{
    if (kiosk->visitor_count == KIOSK_VISITOR_LIMIT)
        dismiss(kiosk, TAILQ_FIRST(&kiosk->visitors));
    struct visitor *visitor = memory_new(1, sizeof(*visitor));
    visitor->kiosk = kiosk;
    visitor->input = arrival.early;
    visitor->connection =
        memory_require(bufferevent_socket_new(kiosk->base, arrival.socket, BEV_OPT_CLOSE_ON_FREE));
    visitor->deadline = memory_require(evtimer_new(kiosk->base, on_deadline, visitor));
    TAILQ_INSERT_TAIL(&kiosk->visitors, visitor, link);
    kiosk->visitor_count++;
    bufferevent_setcb(visitor->connection, serve, on_written, on_broken, visitor);
    timer_start(visitor->deadline, PATIENCE_MS);
    serve(visitor->connection, visitor);
}

static void on_arrival(evutil_socket_t pipe, short events, void *context)
{
    (void)events;
    struct arrival arrival;
    if (read(pipe, &arrival, sizeof(arrival)) == sizeof(arrival))
        admit(context, arrival);
}

static void turn_away(struct arrival arrival)
{
    close(arrival.socket);
    evbuffer_free(arrival.early);
}

void kiosk_give(struct kiosk *kiosk, int socket, struct slice early)
{
    struct arrival arrival = {socket, memory_require(evbuffer_new())};
    evbuffer_add(arrival.early, early.data, early.length);
    if (write(kiosk->arrivals[1], &arrival, sizeof(arrival)) != sizeof(arrival))
        turn_away(arrival);
}

struct kiosk *kiosk_new(struct event_base *base, kiosk_callback *callback, void *context,
                        struct error *error)
{
    struct kiosk *kiosk = memory_new(1, sizeof(*kiosk));
    *kiosk = (struct kiosk){.base = base, .callback = callback, .context = context};
    if (pipe2(kiosk->arrivals, O_CLOEXEC | O_NONBLOCK) != 0) {
        error_format(error, "cannot make a pipe for serving metrics: %s", strerror(errno));
        free(kiosk);
        return NULL;
    }
    /* The least that a pipe can hold bounds the connections that wait in it. */
    fcntl(kiosk->arrivals[1], F_SETPIPE_SZ, 1);
    TAILQ_INIT(&kiosk->visitors);
    kiosk->arrival_event = memory_require(
        event_new(base, kiosk->arrivals[0], EV_READ | EV_PERSIST, on_arrival, kiosk));
    event_add(kiosk->arrival_event, NULL);
    return kiosk;
}

void kiosk_free(struct kiosk *kiosk)
{
    for (struct arrival arrival; read(kiosk->arrivals[0], &arrival, sizeof(arrival)) > 0;)
        turn_away(arrival);
    for (struct visitor *visitor = TAILQ_FIRST(&kiosk->visitors), *next; visitor; visitor = next) {
        next = TAILQ_NEXT(visitor, link);
        dismiss(kiosk, visitor);
    }
    event_free(kiosk->arrival_event);
    close(kiosk->arrivals[0]);
    close(kiosk->arrivals[1]);
    free(kiosk);
}
