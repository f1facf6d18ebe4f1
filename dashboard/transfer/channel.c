#include "dashboard/transfer/channel.h"

#include <assert.h>
#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/resp/reply_framer.h"

enum {
    PATIENCE_MS = 30000, /* of silence; a server may be busy with a slow command */
    MOST_WORDS = 16,
    QUOTED_LIMIT = 300,
};

#define OUTPUT_SIZE (64 * KIB)
#define FIRST_INPUT_SIZE (64 * KIB)
#define RESIDENT_LIMIT (4 * MIB)
#define INPUT_LIMIT (128 * MIB)

struct channel {
    int socket;
    struct address address;
    const struct halt *halt;
    int64_t patience_ms;
    int database;
    size_t posted, sent; /* commands whose replies are still to be taken, in this order */
    bool has_failed;
    struct error failure;

    char *input;
    size_t input_size, input_start, input_end;
    size_t framed; /* bytes after `input_start` that the framer has seen */
    struct reply_framer framer;

    size_t output_length;
    char output[OUTPUT_SIZE];
};

struct channel *channel_new(int socket, const struct address *address, const struct halt *halt)
{
    struct channel *channel = memory_new(1, sizeof(*channel));
    channel->socket = socket;
    channel->address = *address;
    channel->halt = halt;
    channel->patience_ms = PATIENCE_MS;
    channel->input_size = FIRST_INPUT_SIZE;
    channel->input = memory_new(channel->input_size, 1);
    return channel;
}

int channel_surrender(struct channel *channel)
{
    int socket = channel->socket;
    free(channel->input);
    free(channel);
    return socket;
}

void channel_free(struct channel *channel)
{
    if (!channel)
        return;
    /* After a plain close the kernel would go on delivering commands. */
    struct linger reset = {.l_onoff = channel->posted + channel->sent > 0};
    setsockopt(channel->socket, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    close(channel_surrender(channel));
}

void channel_set_patience(struct channel *channel, int64_t ms)
{
    channel->patience_ms = ms;
}

const struct address *channel_address(const struct channel *channel)
{
    return &channel->address;
}

bool channel_check(const struct channel *channel, struct error *error)
{
    if (channel->has_failed)
        *error = channel->failure;
    return !channel->has_failed;
}

static void fail(struct channel *channel, const char *what, struct slice cause)
{
    if (!channel->has_failed)
        error_format(&channel->failure, "server %s %s%.*s", channel->address.text, what,
                     (int)MIN(cause.length, QUOTED_LIMIT), cause.data);
    channel->has_failed = true;
}

static void lose(struct channel *channel, const char *cause)
{
    fail(channel, "was lost: ", slice_of(cause));
}

static void await(struct channel *channel, short events)
{
    enum halt_wake wake = halt_wait(channel->halt, channel->socket, events, channel->patience_ms);
    if (wake == HALT_READY)
        return;
    char silence[48];
    snprintf(silence, sizeof(silence), "no answer within %d s", (int)(channel->patience_ms / 1000));
    lose(channel, wake == HALT_RAISED ? "the work was interrupted" : silence);
}

/* Takes a reply, if a whole one has been read. */
static bool take_reply(struct channel *channel, struct reply *reply)
{
    const char *start = channel->input + channel->input_start;
    struct slice fresh = {start + channel->framed,
                          channel->input_end - channel->input_start - channel->framed};
    size_t used = 0;
    enum reply_status status = reply_frame(&channel->framer, fresh, &used);
    if (status == REPLY_MALFORMED)
        lose(channel, "it sent something that is not a reply");
    channel->framed += used;
    if (status != REPLY_COMPLETE)
        return false;
    struct slice wire = {start, channel->framed};
    channel->input_start += channel->framed;
    channel->framed = 0;
    channel->framer = (struct reply_framer){0};
    return reply_next(&wire, reply);
}

static void reject_error(struct channel *channel, struct reply reply)
{
    if (reply_failed(reply))
        fail(channel, "said: ", reply.text);
}

static void take_posted(struct channel *channel)
{
    struct reply reply;
    for (; channel->posted > 0 && !channel->has_failed && take_reply(channel, &reply);
         channel->posted--)
        reject_error(channel, reply);
}

static void make_room(struct channel *channel)
{
    if (channel->input_start > 0) {
        channel->input_end -= channel->input_start;
        memmove(channel->input, channel->input + channel->input_start, channel->input_end);
        channel->input_start = 0;
    }
    if (channel->input_end == INPUT_LIMIT) {
        lose(channel, "its reply is over the limit of 128 MiB");
    } else if (channel->input_end == channel->input_size) {
        channel->input_size *= 2;
        channel->input = memory_resize(channel->input, channel->input_size, 1);
    }
}

/* Returns false if there was nothing to read. */
static bool read_some(struct channel *channel)
{
    make_room(channel);
    ssize_t length = recv(channel->socket, channel->input + channel->input_end,
                          channel->input_size - channel->input_end, 0);
    if (length > 0)
        channel->input_end += length;
    else if (length == 0 || errno != EAGAIN)
        lose(channel, length == 0 ? "it closed the connection" : strerror(errno));
    take_posted(channel);
    return length > 0;
}

static void transmit(struct channel *channel, struct slice bytes)
{
    if (channel->halt->is_raised)
        lose(channel, "the work was interrupted");
    while (bytes.length > 0 && !channel->has_failed) {
        ssize_t length = send(channel->socket, bytes.data, bytes.length, MSG_NOSIGNAL);
        if (length > 0)
            bytes = (struct slice){bytes.data + length, bytes.length - length};
        else if (errno != EAGAIN)
            lose(channel, strerror(errno));
        else if (!read_some(channel))
            await(channel, POLLIN | POLLOUT);
    }
}

/* A huge argument is mapped from a file, and would stay resident as it is read. */
static void transmit_large(struct channel *channel, struct slice bytes)
{
    uintptr_t page_size = sysconf(_SC_PAGESIZE);
    for (size_t done = 0; done < bytes.length && !channel->has_failed; done += RESIDENT_LIMIT) {
        struct slice part = {bytes.data + done, MIN(bytes.length - done, RESIDENT_LIMIT)};
        transmit(channel, part);
        if (part.length == RESIDENT_LIMIT)
            madvise((char *)part.data - (uintptr_t)part.data % page_size, part.length,
                    MADV_PAGEOUT);
    }
}

static void flush(struct channel *channel)
{
    transmit(channel, (struct slice){channel->output, channel->output_length});
    channel->output_length = 0;
}

static void put(struct channel *channel, struct slice bytes)
{
    if (bytes.length > OUTPUT_SIZE - channel->output_length) {
        flush(channel);
        read_some(channel);
    }
    if (bytes.length > OUTPUT_SIZE) {
        transmit_large(channel, bytes);
    } else if (bytes.length > 0) {
        memcpy(channel->output + channel->output_length, bytes.data, bytes.length);
        channel->output_length += bytes.length;
    }
}

static void put_header(struct channel *channel, const char *type, size_t number)
{
    put(channel, (struct slice){type, 1});
    put(channel, decimal_write(&(struct decimal){""}, (int64_t)number));
    put(channel, slice_of("\r\n"));
}

static void put_command(struct channel *channel, const struct slice *arguments, size_t count)
{
    put_header(channel, "*", count);
    for (size_t i = 0; i < count && !channel->has_failed; i++) {
        put_header(channel, "$", arguments[i].length);
        put(channel, arguments[i]);
        put(channel, slice_of("\r\n"));
    }
}

void channel_post(struct channel *channel, const struct slice *arguments, size_t count)
{
    assert(channel->sent == 0 || channel->has_failed);
    channel->posted++;
    put_command(channel, arguments, count);
}

void channel_select(struct channel *channel, int database)
{
    if (database != channel->database)
        channel_post(channel, CHANNEL_COMMAND(slice_of("SELECT"),
                                              decimal_write(&(struct decimal){""}, database)));
    channel->database = database;
}

bool channel_settle(struct channel *channel, struct error *error)
{
    flush(channel);
    while (channel->posted > 0 && !channel->has_failed)
        if (!read_some(channel))
            await(channel, POLLIN);
    return channel_check(channel, error);
}

void channel_send(struct channel *channel, const struct slice *arguments, size_t count)
{
    channel->sent++;
    put_command(channel, arguments, count);
}

struct reply channel_receive(struct channel *channel)
{
    assert(channel->sent > 0);
    flush(channel);
    struct reply reply = {0};
    while (!channel->has_failed && (channel->posted > 0 || !take_reply(channel, &reply)))
        if (!read_some(channel))
            await(channel, POLLIN);
    channel->sent--;
    return channel->has_failed ? (struct reply){0} : reply;
}

struct reply channel_ask(struct channel *channel, const struct slice *arguments, size_t count)
{
    assert(channel->sent == 0 || channel->has_failed);
    channel_send(channel, arguments, count);
    struct reply reply = channel_receive(channel);
    reject_error(channel, reply);
    return channel->has_failed ? (struct reply){0} : reply;
}

struct reply channel_ask_line(struct channel *channel, const char *format, ...)
{
    char line[256];
    va_list values;
    va_start(values, format);
    vsnprintf(line, sizeof(line), format, values);
    va_end(values);
    struct slice words[MOST_WORDS];
    size_t count = 0;
    for (char *rest = line; rest && count < MOST_WORDS;)
        words[count++] = slice_of(strsep(&rest, " "));
    return channel_ask(channel, words, count);
}
