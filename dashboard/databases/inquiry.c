#include "dashboard/databases/inquiry.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/resp/reply_framer.h"

#define REPLY_LIMIT (64 * MIB)
#define NOT_REDIS "it does not answer as Redis does"

struct inquiry {
    struct dial *dial;
    struct bufferevent *connection; /* has no socket while dialing */
    /* hiredis allocates on the word of a length, so it is asked only for a reply that is whole. */
    struct reply_framer framer;
    redisReader *reader;
    size_t reply_bytes;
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
    void *parsed = NULL;
    redisReaderGetReply(inquiry->reader, &parsed);
    const redisReply *reply = parsed;
    if (!reply) {
        fail(inquiry, NOT_REDIS);
    } else if (reply->type == REDIS_REPLY_ERROR) {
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
    bool valid = status != REPLY_MALFORMED && used == bytes.length;
    redisReaderFeed(inquiry->reader, bytes.data, bytes.length);
    evbuffer_drain(input, bytes.length);
    inquiry->reply_bytes += bytes.length;

    if (!valid) {
        fail(inquiry, NOT_REDIS);
    } else if (inquiry->reply_bytes > REPLY_LIMIT) {
        struct error failure;
        error_format(&failure, "its reply is over the limit of %zu bytes", REPLY_LIMIT);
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

struct inquiry *inquiry_new(struct event_base *base, struct dialer *dialer,
                            const struct address *address, int64_t dial_timeout_ms,
                            inquiry_callback *callback, void *context)
{
    struct inquiry *inquiry = memory_new(1, sizeof(*inquiry));
    inquiry->callback = callback;
    inquiry->context = context;
    inquiry->reader = memory_require(redisReaderCreate());
    inquiry->connection = memory_require(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_disable(inquiry->connection, EV_WRITE);
    bufferevent_setcb(inquiry->connection, on_readable, NULL, on_broken, inquiry);
    inquiry->dial = dial_start(dialer, address, dial_timeout_ms, on_dialed, inquiry);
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

void inquiry_ask(struct inquiry *inquiry, const char *format, ...)
{
    char *command;
    va_list arguments;
    va_start(arguments, format);
    int length = redisvFormatCommand(&command, format, arguments);
    va_end(arguments);
    bufferevent_write(inquiry->connection, memory_require(length < 0 ? NULL : command), length);
    redisFreeCommand(command);
}
