#include "dashboard/measure/informant.h"

#include <event2/http.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/metrics/endpoint.h"
#include "common/metrics/kiosk.h"
#include "dashboard/load/tap.h"

enum {
    QUESTION_LIMIT = 16,
    REST_MS = 1500, /* after a failure */
};

struct question {
    informant_callback *callback; /* NULL once it is forgotten */
    void *context;
};

struct informant {
    struct event_base *base;
    struct dialer *dialer;
    struct address address;
    struct tap *tap;
    struct error failure; /* the last connection's */
    int64_t retry_ms;
    size_t question_count;
    struct question questions[QUESTION_LIMIT]; /* oldest first */
};

static void answer_oldest(struct informant *informant, json_t *report, const char *failure)
{
    struct question question = informant->questions[0];
    memmove(informant->questions, informant->questions + 1,
            --informant->question_count * sizeof(question));
    if (question.callback)
        question.callback(question.context, report, failure);
}

static void fail(struct informant *informant, const char *failure)
{
    error_format(&informant->failure, "%s", failure);
    tap_free(informant->tap);
    informant->tap = NULL;
    informant->retry_ms = clock_now_ms() + REST_MS;
    while (informant->question_count > 0)
        answer_oldest(informant, NULL, informant->failure.text);
}

static void take_body(struct informant *informant, struct slice status, struct slice body)
{
    json_t *report = json_loadb(body.data, body.length, 0, NULL);
    if (slice_is_word(status, "401"))
        answer_oldest(informant, NULL, "it does not know the cluster's present secrets yet");
    else if (!slice_is_word(status, "200") ||
             json_integer_value(json_object_get(report, "format")) != COLLECTOR_REPORT_FORMAT)
        answer_oldest(informant, NULL, "its report cannot be read; run the same version on both");
    else
        answer_oldest(informant, report, NULL);
    json_decref(report);
}

/* Returns how many bytes the first response has; 0 if it is not whole, or has ended the tap. */
static size_t take_response(struct informant *informant, struct slice input)
{
    static const char version[] = "HTTP/1.1 ", gap[] = "\r\n\r\n";
    if (informant->question_count == 0 ||
        memcmp(input.data, version, MIN(input.length, strlen(version))) != 0) {
        fail(informant, "it does not answer in HTTP; if it has max-clients already, give it a "
                        "metrics-port");
        return 0;
    }
    const char *end = memmem(input.data, input.length, gap, strlen(gap));
    if (!end)
        return 0;
    struct slice head = {input.data, end - input.data + strlen(gap)};
    size_t head_length = head.length;
    int64_t length;
    if (!slice_to_integer(kiosk_header(head, "content-length"), &length) || length < 0) {
        fail(informant, "its answer has no length");
        return 0;
    }
    if (input.length - head_length < (size_t)length)
        return 0;
    slice_take_until(&head, ' ');
    take_body(informant, slice_take_until(&head, ' '),
              (struct slice){input.data + head_length, length});
    return head_length + length;
}

static void on_input(void *context, struct evbuffer *input, const char *failure)
{
    if (failure) {
        fail(context, failure);
        return;
    }
    while (evbuffer_get_length(input) > 0) {
        size_t used = take_response(context, tap_bytes(input));
        if (used == 0)
            return;
        evbuffer_drain(input, used);
    }
}

struct informant *informant_new(struct event_base *base, struct dialer *dialer,
                                const struct address *address)
{
    struct informant *informant = memory_new(1, sizeof(*informant));
    *informant = (struct informant){.base = base, .dialer = dialer, .address = *address};
    return informant;
}

void informant_free(struct informant *informant)
{
    tap_free(informant->tap);
    free(informant);
}

void informant_ask(struct informant *informant, const char *path, const char *secret,
                   informant_callback *callback, void *context)
{
    if (clock_now_ms() < informant->retry_ms) {
        callback(context, NULL, informant->failure.text);
        return;
    }
    if (informant->question_count == QUESTION_LIMIT) {
        callback(context, NULL, "it has yet to answer earlier requests");
        return;
    }
    if (!informant->tap)
        informant->tap =
            tap_new(informant->base, informant->dialer, &informant->address, on_input, informant);
    char *encoded = memory_require(evhttp_uriencode(secret, -1, 0));
    char *request = memory_format("GET %s HTTP/1.1\r\nHost: %s\r\n%s: %s\r\n\r\n", path,
                                  informant->address.text, ENDPOINT_REPORT_HEADER, encoded);
    tap_write(informant->tap, slice_of(request));
    free(request);
    free(encoded);
    informant->questions[informant->question_count++] = (struct question){callback, context};
}

void informant_forget(struct informant *informant, const void *context)
{
    for (size_t index = 0; index < informant->question_count; index++)
        if (informant->questions[index].context == context)
            informant->questions[index].callback = NULL;
}
