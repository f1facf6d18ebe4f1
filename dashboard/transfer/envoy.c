#include "dashboard/transfer/envoy.h"

#include <assert.h>
#include <event2/util.h>
#include <hiredis/hiredis.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/net/socket.h"

enum {
    MOST_WORDS = 8
};

struct channel *envoy_dial(const struct address *address, int64_t patience_ms,
                           const struct halt *halt, struct error *error)
{
    redisContext *context = memory_require(
        redisConnectWithTimeout(address->host, address->port, clock_interval(patience_ms)));
    if (context->err) {
        error_format(error, "cannot connect to %s: %s", address->text, context->errstr);
        redisFree(context);
        return NULL;
    }
    int socket = redisFreeKeepFd(context);
    evutil_make_socket_nonblocking(socket);
    evutil_make_socket_closeonexec(socket);
    socket_tune(socket);
    return channel_new(socket, address, halt);
}

struct channel *envoy_open(const struct address *node, const struct halt *halt, struct error *error)
{
    struct channel *channel =
        halt_check(halt, error) ? envoy_dial(node, ENVOY_PATIENCE_MS, halt, error) : NULL;
    if (channel)
        channel_set_patience(channel, ENVOY_PATIENCE_MS);
    return channel;
}

bool envoy_tell(struct channel *node, struct reply *reply, struct error *error, const char *format,
                ...)
{
    char *line;
    va_list values;
    va_start(values, format);
    int length = vasprintf(&line, format, values);
    va_end(values);
    struct slice words[MOST_WORDS], rest = slice_of(memory_require(length < 0 ? NULL : line));
    size_t count = 0;
    while (rest.length > 0 && count < MOST_WORDS)
        words[count++] = slice_take_until(&rest, ' ');
    assert(rest.length == 0);
    channel_send(node, words, count);
    free(line);
    struct reply answer = channel_receive(node);
    if (reply)
        *reply = answer;
    return channel_check(node, error) &&
           (!reply_failed(answer) ||
            error_set(error, "node %s said: %.*s", channel_address(node)->text,
                      (int)answer.text.length, answer.text.data));
}

struct cluster_map *envoy_read_map(struct channel *node, struct error *error)
{
    struct reply reply;
    return envoy_tell(node, &reply, error, "CLUSTER NODES")
               ? cluster_map_parse(reply.text, channel_address(node), error)
               : NULL;
}

struct cluster_map *envoy_fetch_map(const struct address *node, const struct halt *halt,
                                    struct error *error)
{
    struct channel *channel = envoy_open(node, halt, error);
    struct cluster_map *map = channel ? envoy_read_map(channel, error) : NULL;
    channel_free(channel);
    return map;
}
