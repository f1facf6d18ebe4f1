#include "common/redis/inquiry.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/resp/reply_framer.h"

#define USUAL_LIMIT (64 * MIB) /* a CLIENT LIST of over 100,000 clients */
#define NOT_REDIS "it does not answer as Redis does; check the address"

struct inquiry {
    struct dial *dial;
    struct bufferevent *connection; /* has no socket while dialing */
    /* hiredis allocates on the word of a length, so it is asked only for a reply that is whole. */
    struct reply_framer framer;
    redisReader *reader;
    size_t reply_bytes, limit;
    bool awaiting, accepts_errors;
    inquiry_callback *callback;
    void *context;
};

static void fail(struct inquiry *inquiry, const char *failure)
{
    bufferevent_disable(inquiry->connection, EV_READ | EV_WRITE);
    inquiry->callback(inquiry->context, NULL, failure);
}

static void deliver(struct inquiry *inquiry)
{
    inquiry->framer = (struct reply_framer){0};
    inquiry->reply_bytes = 0;
    inquiry->awaiting = false;
    void *parsed = NULL;
    redisReaderGetReply(inquiry->reader, &parsed);
    const redisReply *reply = parsed;
    if (!reply) {
        fail(inquiry, NOT_REDIS);
    } else if (reply->type == REDIS_REPLY_ERROR && !inquiry->accepts_errors) {
        struct error failure;
        error_format(&failure, "it answers with: %.300s", reply->str);
        fail(inquiry, failure.text);
    } else {
        inquiry->callback(inquiry->context, reply, NULL);
    }
    freeReplyObject(parsed);
}

static void on_readable(struct bufferevent *connection, void *context)
{
    struct inquiry *inquiry = context;
    struct evbuffer *input = bufferevent_get_input(connection);
    struct slice bytes = {(const char *)evbuffer_pullup(input, -1), evbuffer_get_length(input)};
    size_t used;
    enum reply_status status = reply_frame(&inquiry->framer, bytes, &used);
    bool valid = inquiry->awaiting && status != REPLY_MALFORMED && used == bytes.length &&
                 inquiry->framer.further <= inquiry->limit;
    redisReaderFeed(inquiry->reader, bytes.data, bytes.length);
    evbuffer_drain(input, bytes.length);
    inquiry->reply_bytes += bytes.length;

    if (!valid) {
        fail(inquiry, NOT_REDIS);
    } else if (inquiry->reply_bytes > inquiry->limit) {
        struct error failure;
        error_format(&failure, "its reply is over the limit of %zu bytes", inquiry->limit);
        fail(inquiry, failure.text);
    } else if (status == REPLY_COMPLETE) {
        deliver(inquiry);
    }
}

static void on_broken(struct bufferevent *connection, short events, void *context)
{
    (void)connection;
    fail(context, events & BEV_EVENT_EOF ? "it closed the connection" : strerror(errno));
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct inquiry *inquiry = context;
    inquiry->dial = NULL;
    if (socket < 0) {
        fail(inquiry, failure);
        return;
    }
    bufferevent_setfd(inquiry->connection, socket);
    bufferevent_enable(inquiry->connection, EV_READ | EV_WRITE);
}

static struct inquiry *create(struct event_base *base, inquiry_callback *callback, void *context)
{
    struct inquiry *inquiry = memory_new(1, sizeof(*inquiry));
    inquiry->limit = USUAL_LIMIT;
    inquiry->callback = callback;
    inquiry->context = context;
    inquiry->reader = memory_require(redisReaderCreate());
    inquiry->connection = memory_require(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_disable(inquiry->connection, EV_WRITE);
    bufferevent_setcb(inquiry->connection, on_readable, NULL, on_broken, inquiry);
    return inquiry;
}

struct inquiry *inquiry_new(struct event_base *base, struct dialer *dialer,
                            const struct address *address, int64_t dial_timeout_ms,
                            inquiry_callback *callback, void *context)
{
    struct inquiry *inquiry = create(base, callback, context);
    inquiry->dial = dial_start(dialer, address, dial_timeout_ms, on_dialed, inquiry);
    return inquiry;
}

struct inquiry *inquiry_adopt(struct event_base *base, int socket, inquiry_callback *callback,
                              void *context)
{
    struct inquiry *inquiry = create(base, callback, context);
    on_dialed(inquiry, socket, NULL);
    return inquiry;
}

void inquiry_free(struct inquiry *inquiry)
{
    if (!inquiry)
        return;
    if (inquiry->dial)
        dial_cancel(inquiry->dial);
    bufferevent_free(inquiry->connection);
    redisReaderFree(inquiry->reader);
    free(inquiry);
}

int inquiry_release(struct inquiry *inquiry)
{
    int socket = bufferevent_getfd(inquiry->connection);
    bufferevent_setfd(inquiry->connection, -1);
    inquiry_free(inquiry);
    return socket;
}

void inquiry_accept_errors(struct inquiry *inquiry)
{
    inquiry->accepts_errors = true;
}

void inquiry_set_limit(struct inquiry *inquiry, size_t bytes)
{
    inquiry->limit = bytes;
}

void inquiry_ask(struct inquiry *inquiry, const char *format, ...)
{
    char *command;
    va_list arguments;
    va_start(arguments, format);
    int length = redisvFormatCommand(&command, format, arguments);
    va_end(arguments);
    bufferevent_write(inquiry->connection, memory_require(length < 0 ? NULL : command), length);
    redisFreeCommand(command);
    inquiry->awaiting = true;
}
