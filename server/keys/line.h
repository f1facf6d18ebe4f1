/* A pipelined connection of the node's own to a redis-server, on which each reply comes whole to
 * its asker. It connects when there is something to ask, repeats nothing, and has no time limit
 * once connected. It lies in its owner, who must not free it within a turn of the loop. */
#pragma once

#include "common/decimal.h"
#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "proxy/relay/relay.h"

/* Called exactly once for each question, in order. If the connection fails, `reply` is an error
 * that says so. It may ask again, or close the line, which ends the reply's life. */
typedef void line_callback(void *context, struct reply reply);

struct line {
    /* The owner's to set while the line is closed. */
    struct address address;
    bool is_foreign; /* not the node's own server, so it is sent no greeting */
    int database;
    /* With this, the line is pushed the names of all keys that change, in any database. */
    void (*pushed)(struct line *line, struct reply push);
    void (*closed)(struct line *line); /* may be NULL; comes before the questions fail */

    bool was_connected; /* since it last began to connect */

    int64_t progress_ms;
    struct relay *relay;
    struct dial *dial;
    size_t greetings;     /* that have yet to be answered */
    struct rope withheld; /* until then, lest it run in the wrong database */
    STAILQ_HEAD(questions, question) questions;
    struct reply_framer framer;
    size_t framed; /* leading bytes of the input that the framer has seen */
    struct connection connection;
};

void line_init(struct line *line, struct relay *relay, const struct address *address);

/* To ask, append one command to this rope and then call line_expect(). */
struct rope *line_output(struct line *line);
void line_expect(struct line *line, line_callback *callback, void *context);

/* Both steps, with each `struct slice` as an argument. */
#define LINE_ASK(line, callback, context, ...)                                                     \
    (ENCODE_COMMAND(line_pool(line), line_output(line), __VA_ARGS__),                              \
     line_expect((line), (callback), (context)))

/* Fails its questions. Does nothing if it is closed. */
void line_close(struct line *line, const char *reason);

/* For how long the first question has waited without a byte moving. */
int64_t line_silence_ms(const struct line *line);

static inline struct buffer_pool *line_pool(const struct line *line)
{
    return &line->relay->loop.pool;
}

static inline bool line_is_connected(const struct line *line)
{
    return line->connection.socket >= 0;
}

static inline bool line_is_open(const struct line *line)
{
    return line->dial || line_is_connected(line);
}

/* Whether an error is the line's own, so that the command may or may not have run. */
static inline bool line_lost(struct reply reply)
{
    return reply.wire.length == 0;
}

/* An error reply's text, to pass on. */
static inline struct error line_error(struct reply reply)
{
    struct error error;
    if (reply_failed(reply))
        error_format(&error, "%.*s", (int)reply.text.length, reply.text.data);
    else
        error_format(&error, "ERR the node's server does not answer as a redis-server does");
    return error;
}
