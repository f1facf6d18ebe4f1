#include "server/keys/line.h"

#include <poll.h>
#include <stdlib.h>

#include "common/clock.h"

/* A foreign line's owner has a deadline of its own, and a dump is as large as its value. */
#define FOREIGN_DIAL_MS ((int64_t)10 * 60 * 1000)
#define FOREIGN_REPLY_LIMIT (1 * MIB)
#define REPLY_LIMIT (16 * GIB)

struct question {
    line_callback *callback;
    void *context;
    STAILQ_ENTRY(question) link;
};

static struct line *line_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct line, connection);
}

static void answer_first(struct questions *questions, struct reply reply)
{
    struct question *first = STAILQ_FIRST(questions), question = *first;
    STAILQ_REMOVE_HEAD(questions, link);
    free(first);
    question.callback(question.context, reply);
}

static void fail(struct line *line, const struct error *error)
{
    if (line->dial)
        dial_cancel(line->dial);
    line->dial = NULL;
    /* A plain close would let the kernel deliver failed commands long afterwards. */
    if (STAILQ_EMPTY(&line->questions))
        connection_close(&line->connection);
    else
        connection_abort(&line->connection);
    rope_clear(line_pool(line), &line->withheld);

    struct questions failed = STAILQ_HEAD_INITIALIZER(failed);
    STAILQ_CONCAT(&failed, &line->questions);
    if (line->closed)
        line->closed(line);
    while (!STAILQ_EMPTY(&failed))
        answer_first(&failed, (struct reply){.type = '-', .text = slice_of(error->text)});
}

static void lose(struct line *line, const char *reason)
{
    struct error error;
    error_format(&error, "ERR server %s is unavailable (%s); try again when it is back",
                 line->address.text, reason);
    fail(line, &error);
}

void line_close(struct line *line, const char *reason)
{
    if (line_is_open(line))
        lose(line, reason);
}

static void release_withheld(struct line *line)
{
    if (line->greetings == 0 && line->withheld.length > 0)
        rope_move(line_pool(line), &line->connection.output, &line->withheld,
                  line->withheld.length);
    if (line->connection.output.length > 0)
        connection_send(&line->connection);
}

static void take(struct line *line, struct reply reply)
{
    if (reply.type == '>' && line->pushed) {
        line->pushed(line, reply);
    } else if (line->greetings > 0 && reply_failed(reply)) {
        struct error error = line_error(reply);
        fail(line, &error);
    } else if (line->greetings > 0) {
        line->greetings--;
        release_withheld(line);
    } else if (STAILQ_EMPTY(&line->questions)) {
        lose(line, "it sent a reply to nothing");
    } else {
        answer_first(&line->questions, reply);
    }
}

static void on_received(struct connection *connection)
{
    struct line *line = line_of(connection);
    struct input *input = &connection->input;
    size_t limit = line->is_foreign ? FOREIGN_REPLY_LIMIT : REPLY_LIMIT;
    line->progress_ms = clock_now_ms();
    while (line_is_connected(line) && line->framed < input_length(input)) {
        struct slice bytes = input_bytes(input);
        struct slice unseen = {bytes.data + line->framed, bytes.length - line->framed};
        size_t used = 0;
        enum reply_status status = reply_frame(&line->framer, unseen, &used);
        line->framed += used;
        struct reply reply;
        if (status == REPLY_COMPLETE && reply_next(&bytes, &reply)) {
            input->start += line->framed;
            line->framed = 0;
            take(line, reply);
        } else if (status != REPLY_PARTIAL || line->framed > limit) {
            lose(line, "it sent something that is not a reply");
        }
    }
    input_settle(line_pool(line), input);
}

static void on_sent(struct connection *connection, size_t length)
{
    if (length > 0)
        line_of(connection)->progress_ms = clock_now_ms();
}

static void on_ended(struct connection *connection, int cause)
{
    lose(line_of(connection), cause ? strerror(cause) : "it closed the connection");
}

static const struct connection_handlers connection_handlers = {
    .received = on_received,
    .sent = on_sent,
    .ended = on_ended,
    .is_server = true,
};

static void greet(struct line *line)
{
    struct buffer_pool *pool = line_pool(line);
    struct rope *output = &line->connection.output;
    struct decimal database;
    ENCODE_COMMAND(pool, output, slice_of("CLIENT"), slice_of("SETNAME"),
                   slice_of(line->relay->options.name));
    ENCODE_COMMAND(pool, output, slice_of("SELECT"), decimal_write(&database, line->database));
    line->greetings = 2;
    if (!line->pushed)
        return;
    ENCODE_COMMAND(pool, output, slice_of("HELLO"), slice_of("3"));
    ENCODE_COMMAND(pool, output, slice_of("CLIENT"), slice_of("TRACKING"), slice_of("ON"),
                   slice_of("BCAST"));
    line->greetings += 2;
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct line *line = context;
    line->dial = NULL;
    if (socket < 0 || !connection_open(&line->connection, socket)) {
        lose(line, socket < 0 ? failure : "the system cannot watch another socket");
        return;
    }
    line->was_connected = true;
    line->framer = (struct reply_framer){0};
    line->framed = line->greetings = 0;
    if (!line->is_foreign)
        greet(line);
    release_withheld(line);
}

void line_init(struct line *line, struct relay *relay, const struct address *address)
{
    *line = (struct line){.address = *address, .relay = relay};
    STAILQ_INIT(&line->questions);
    connection_init(&line->connection, &relay->loop, &connection_handlers);
}

int64_t line_silence_ms(const struct line *line)
{
    /* If this thread has been stalled, the silence may be ours. */
    struct pollfd state = {.fd = line->connection.socket, .events = POLLIN};
    if (line->connection.output.length > 0)
        state.events |= POLLOUT;
    return poll(&state, 1, 0) > 0 ? 0 : clock_now_ms() - line->progress_ms;
}

struct rope *line_output(struct line *line)
{
    return line_is_connected(line) && line->greetings == 0 ? &line->connection.output
                                                           : &line->withheld;
}

void line_expect(struct line *line, line_callback *callback, void *context)
{
    if (STAILQ_EMPTY(&line->questions))
        line->progress_ms = clock_now_ms();
    struct question *question = memory_new(1, sizeof(*question));
    *question = (struct question){.callback = callback, .context = context};
    STAILQ_INSERT_TAIL(&line->questions, question, link);
    if (line_is_connected(line)) {
        release_withheld(line);
    } else if (!line->dial) {
        int64_t patience_ms =
            line->is_foreign ? FOREIGN_DIAL_MS : line->relay->options.server_timeout_ms;
        line->was_connected = false;
        line->dial = dial_start(line->relay->dialer, &line->address, patience_ms, on_dialed, line);
    }
}
