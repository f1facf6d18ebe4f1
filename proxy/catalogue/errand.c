#include "proxy/catalogue/errand.h"

#include <errno.h>
#include <unistd.h>

#include "common/buffer/input.h"
#include "common/memory.h"
#include "common/resp/encode.h"
#include "common/resp/reply.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"

#define ANSWERS_LIMIT (256 * MIB)

struct errand {
    const struct errand_means *means;
    const struct address *address;
    errand_callback *callback;
    void *context;
    int64_t patience_ms, sent_ms;
    bool met_silence;
    bool greets; /* the next round's first answer is to its own question */
    struct dial *dial;
    int socket;
    struct event *readiness;
    struct rope questions;
    size_t question_count;
    struct input answers;
    struct reply_framer framer;
    char *failure;
};

static void fail(struct errand *errand, const char *failure)
{
    errand->failure = memory_copy_text(failure);
    /* libevent's timers go by a coarser clock. */
    errand->met_silence = clock_now_ms() - errand->sent_ms >= errand->patience_ms * 3 / 4;
    errand->callback(errand->context);
}

static void on_ready(evutil_socket_t socket, short events, void *context);

static void await_socket(struct errand *errand)
{
    if (errand->readiness)
        event_free(errand->readiness);
    errand->readiness = memory_require(event_new(errand->means->base, errand->socket,
                                                 errand->questions.length > 0 ? EV_WRITE : EV_READ,
                                                 on_ready, errand));
    if (!timer_start(errand->readiness, errand->patience_ms))
        event_active(errand->readiness, EV_TIMEOUT, 0);
}

static ssize_t write_some(struct errand *errand)
{
    struct slice bytes = rope_flatten(errand->means->pool, &errand->questions);
    ssize_t length = send(errand->socket, bytes.data, bytes.length, MSG_NOSIGNAL);
    if (length > 0)
        rope_drop(errand->means->pool, &errand->questions, length);
    return length;
}

static ssize_t read_some(struct errand *errand, enum reply_status *status)
{
    size_t room, used;
    char *end = input_make_room(errand->means->pool, &errand->answers, &room);
    ssize_t length = recv(errand->socket, end, room, 0);
    if (length > 0) {
        errand->answers.end += length;
        *status = reply_frame(&errand->framer, (struct slice){end, length}, &used);
    }
    return length;
}

static void end_round(struct errand *errand)
{
    if (errand->greets)
        errand->answers.start += reply_at(input_bytes(&errand->answers), 0).wire.length;
    errand->greets = false;
    errand->callback(errand->context);
}

static void on_ready(evutil_socket_t socket, short events, void *context)
{
    (void)socket;
    struct errand *errand = context;
    enum reply_status status = REPLY_PARTIAL;
    ssize_t length = errand->questions.length > 0 ? write_some(errand) : read_some(errand, &status);
    if (length == 0)
        fail(errand, "it closed the connection");
    else if (length < 0 && errno != EAGAIN)
        fail(errand, strerror(errno));
    else if (length < 0 && events & EV_TIMEOUT)
        fail(errand, "it did not answer in time");
    else if (status == REPLY_MALFORMED)
        fail(errand, "it sent something that is not a reply");
    else if (input_length(&errand->answers) > ANSWERS_LIMIT)
        fail(errand, "its replies are larger than 256 MiB");
    else if (status == REPLY_COMPLETE)
        end_round(errand);
    else
        await_socket(errand);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct errand *errand = context;
    errand->dial = NULL;
    errand->socket = socket;
    if (socket < 0)
        fail(errand, failure);
    else
        await_socket(errand);
}

struct errand *errand_new(const struct errand_means *means, const struct address *address,
                          errand_callback *callback, void *context)
{
    struct errand *errand = memory_new(1, sizeof(*errand));
    *errand = (struct errand){
        .means = means, .address = address, .callback = callback, .context = context, .socket = -1};
    return errand;
}

void errand_expect_node(struct errand *errand)
{
    ENCODE_COMMAND(errand->means->pool, errand_ask(errand), slice_of("KEYWAY"), slice_of("PROXY"));
    errand->greets = true;
}

void errand_free(struct errand *errand)
{
    if (errand->dial)
        dial_cancel(errand->dial);
    if (errand->readiness)
        event_free(errand->readiness);
    if (errand->socket >= 0)
        close(errand->socket);
    rope_clear(errand->means->pool, &errand->questions);
    input_clear(errand->means->pool, &errand->answers);
    free(errand->failure);
    free(errand);
}

struct rope *errand_ask(struct errand *errand)
{
    errand->question_count++;
    return &errand->questions;
}

bool errand_has_questions(const struct errand *errand)
{
    return errand->question_count > 0;
}

void errand_send(struct errand *errand, int64_t patience_ms)
{
    input_clear(errand->means->pool, &errand->answers);
    errand->framer = (struct reply_framer){.further = errand->question_count - 1};
    errand->question_count = 0;
    errand->patience_ms = patience_ms;
    errand->sent_ms = clock_now_ms();
    if (errand->socket >= 0)
        await_socket(errand);
    else
        errand->dial =
            dial_start(errand->means->dialer, errand->address, patience_ms, on_dialed, errand);
}

const char *errand_failure(const struct errand *errand)
{
    return errand->failure;
}

bool errand_met_silence(const struct errand *errand)
{
    return errand->met_silence;
}

struct slice errand_answers(const struct errand *errand)
{
    return errand->failure ? slice_of("") : input_bytes(&errand->answers);
}
