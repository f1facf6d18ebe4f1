#include "dashboard/transfer/link.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/transfer/stream.h"

#define PSYNC "*3\r\n$5\r\nPSYNC\r\n$1\r\n?\r\n$2\r\n-1\r\n"
#define ACKNOWLEDGEMENT "*3\r\n$8\r\nREPLCONF\r\n$3\r\nACK\r\n$1\r\n0\r\n"
#define END_MARK_PREFIX "$EOF:"

enum {
    ID_LENGTH = 40,
    /* A server starts the stream only at an acknowledgement that comes after it has reaped its
     * fork, and nothing tells when that is. */
    EAGER_INTERVAL_MS = 4,
    USUAL_INTERVAL_MS = 500,
};

struct link {
    struct address address;
    struct spool *spool;
    const char *directory;
    char history[ID_LENGTH + 1];
    int64_t offset;
    int database;
    struct stream stream;
};

/* Without the disk a server waits repl-diskless-sync-delay for other replicas, 5 s by default. */
static bool starts_at_once_without_disk(struct channel *channel)
{
    channel_send(channel, CHANNEL_COMMAND(slice_of("CONFIG"), slice_of("GET"),
                                          slice_of("repl-diskless-sync-delay")));
    return slice_is_word(reply_at(channel_receive(channel).elements, 1).text, "0");
}

static bool read_consent(struct link *link, struct error *error)
{
    static const char prefix[] = "+FULLRESYNC ";
    const size_t offset_at = sizeof(prefix) + ID_LENGTH;
    char line[512];
    if (!stream_read_line(spool_intake(link->spool), line, sizeof(line), error))
        return false;
    if (!slice_begins_with(slice_of(line), slice_of(prefix)) || strlen(line) <= offset_at ||
        !slice_to_integer(slice_of(line + offset_at), &link->offset))
        return error_set(error, "it answered PSYNC with: %s", line + 1);
    memcpy(link->history, line + strlen(prefix), ID_LENGTH);
    return true;
}

static bool blame_server(const struct link *link, struct error *error)
{
    return error_set(error, "cannot replicate server %s: %s", link->address.text, error->text);
}

struct link *link_open(struct channel *channel, struct spool_options options, bool avoids_disk,
                       const struct halt *halt, struct error *error)
{
    if (avoids_disk || starts_at_once_without_disk(channel))
        channel_ask_line(channel, "REPLCONF capa eof");
    if (!channel_check(channel, error)) {
        channel_free(channel);
        return NULL;
    }
    struct link *link = memory_new(1, sizeof(*link));
    link->address = *channel_address(channel);
    link->directory = options.directory;
    int socket = channel_surrender(channel);
    /* An idle socket has room for so little, and a broken one shows when it is read. */
    send(socket, PSYNC, strlen(PSYNC), MSG_NOSIGNAL);
    link->spool = spool_new(socket, options, halt, error);
    if (!link->spool || !read_consent(link, error)) {
        blame_server(link, error);
        link_free(link);
        return NULL;
    }
    /* Not earlier: any input starts the server's diskless delay again. */
    spool_repeat(link->spool, ACKNOWLEDGEMENT, EAGER_INTERVAL_MS);
    return link;
}

void link_free(struct link *link)
{
    if (!link)
        return;
    spool_free(link->spool);
    stream_clear(&link->stream);
    free(link);
}

const char *link_history(const struct link *link)
{
    return link->history;
}

static bool choose_database(struct link *link, struct slice text)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < 0 || number > INT_MAX)
        return false;
    link->database = (int)number;
    return true;
}

/* A replica passes on its master's stream, with no SELECT at the start. */
void link_note_auxiliary(struct link *link, struct slice name, struct slice value)
{
    if (slice_is_word(name, "repl-stream-db"))
        choose_database(link, value);
}

static bool read_end_mark(struct intake *intake, const char *mark, struct error *error)
{
    for (struct slice rest = slice_of(mark), bytes; rest.length > 0;) {
        if (!intake_take(intake, rest.length, &bytes, error))
            return false;
        if (!slice_begins_with(rest, bytes))
            return error_set(error, "the snapshot does not end with its mark");
        rest = (struct slice){rest.data + bytes.length, rest.length - bytes.length};
    }
    return true;
}

bool link_read_snapshot(struct link *link, const struct snapshot_options *options,
                        const struct snapshot_sink *sink, struct error *error)
{
    struct intake *intake = spool_intake(link->spool);
    char header[512];
    if (!stream_read_line(intake, header, sizeof(header), error))
        return blame_server(link, error);
    if (header[0] != '$') {
        error_format(error, "it sent no snapshot, but: %s", header + 1);
        return blame_server(link, error);
    }
    uint64_t start = link_consumed(link);
    if (!snapshot_read(intake, options, sink, error))
        return false;
    if (slice_begins_with(slice_of(header), slice_of(END_MARK_PREFIX)))
        return read_end_mark(intake, header + strlen(END_MARK_PREFIX), error) ||
               blame_server(link, error);
    int64_t size;
    if (slice_to_integer(slice_of(header + 1), &size) &&
        (uint64_t)size == link_consumed(link) - start)
        return true;
    error_format(error, "the snapshot is not of the size that it announced");
    return blame_server(link, error);
}

bool link_await(struct link *link, int64_t timeout_ms)
{
    return spool_await(link->spool, timeout_ms);
}

static bool is_streams_own(struct slice name)
{
    static const char *const names[] = {"select", "ping",    "replconf", "multi",
                                        "exec",   "publish", "spublish"};
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (slice_is_word(name, names[i]))
            return true;
    return false;
}

bool link_read_command(struct link *link, struct link_command *command, struct error *error)
{
    struct stream *stream = &link->stream;
    uint64_t start = link_consumed(link);
    if (stream->count == 0 && link_await(link, 0))
        spool_repeat(link->spool, ACKNOWLEDGEMENT, USUAL_INTERVAL_MS);
    if (!stream_read(stream, spool_intake(link->spool), link->directory, error))
        return blame_server(link, error);
    link->offset += (int64_t)(link_consumed(link) - start);
    if (slice_is_word(stream->arguments[0], "select") &&
        (stream->count != 2 || !choose_database(link, stream->arguments[1]))) {
        error_format(error, "its stream has a SELECT that names no database");
        return blame_server(link, error);
    }
    *command = (struct link_command){link->database, stream->arguments,
                                     is_streams_own(stream->arguments[0]) ? 0 : stream->count};
    return true;
}

int64_t link_offset(const struct link *link)
{
    return link->offset;
}

uint64_t link_consumed(const struct link *link)
{
    return spool_consumed(link->spool);
}

uint64_t link_backlog(const struct link *link)
{
    return spool_received(link->spool) - spool_consumed(link->spool);
}

bool link_visit_keys(const struct link_command *call, const struct command *command,
                     link_key_visitor *visit, void *context, struct error *error)
{
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    size_t index = command_target_database(command, call->arguments, call->count);
    int64_t other;
    if (index > 0 && slice_to_integer(call->arguments[index], &other) && other >= 0 &&
        other <= INT_MAX)
        return visit(context, (struct stored_key){call->database, call->arguments[1]}, error) &&
               visit(context,
                     (struct stored_key){(int)other, call->arguments[command->layout.last]}, error);
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++)
        for (size_t i = 0; i < range->count; i++)
            if (!visit(context,
                       (struct stored_key){call->database,
                                           call->arguments[range->first + i * range->step]},
                       error))
                return false;
    return true;
}

struct reply link_ask_keys(const struct link_command *call, struct channel *source)
{
    struct slice *question = memory_new(2 + call->count, sizeof(*question));
    question[0] = slice_of("COMMAND");
    question[1] = slice_of("GETKEYS");
    memcpy(question + 2, call->arguments, call->count * sizeof(*question));
    channel_send(source, question, 2 + call->count);
    free(question);
    return channel_receive(source);
}
