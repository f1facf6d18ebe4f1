#include "common/resp/request_framer.h"

#include <limits.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/words.h"

/* Redis's own limits. Past one of them a client gets exactly Redis's error; past a limit that was
 * set differently, the error names the setting too. */
#define REDIS_ARGUMENT_LIMIT (512 * MIB)
#define REDIS_LINE_LIMIT (64 * KIB)
#define UNAUTHENTICATED_COUNT 10
#define UNAUTHENTICATED_ARGUMENT (16 * KIB)

#define SMALLEST_ARGUMENT (sizeof("$0\r\n\r\n") - 1)

/* A walk through the bytes of one request. */
struct scan {
    const char *start;
    const char *next;
    const char *end;
    const struct request_limits *limits;
    struct request_fault *fault;
    bool irregular; /* Redis 7 skips the bytes of a line ending unseen; other servers may not */
};

static enum request_status reject(struct scan *scan, const char *text)
{
    snprintf(scan->fault->text, sizeof(scan->fault->text), "%s", text);
    scan->fault->limit = NULL;
    return REQUEST_MALFORMED;
}

static enum request_status reject_size(struct scan *scan, const char *text, const char *limit,
                                       bool as_redis)
{
    reject(scan, text);
    if (!as_redis)
        snprintf(scan->fault->text, sizeof(scan->fault->text), "%s (over %s)", text, limit);
    scan->fault->limit = limit;
    return REQUEST_MALFORMED;
}

static enum request_status reject_request_size(struct scan *scan)
{
    return reject_size(scan, "too big request", "max-request-size", false);
}

static enum request_status reject_number(struct scan *scan, char type)
{
    return reject(scan, type == '*' ? "invalid multibulk length" : "invalid bulk length");
}

static enum request_status read_unusual_header(struct scan *scan, char type, int64_t *number)
{
    const char *line = scan->next;
    size_t available = scan->end - line;
    const char *end = memchr(line, '\r', MIN(available, REDIS_LINE_LIMIT + 1));
    if (!end && available > REDIS_LINE_LIMIT)
        return reject(scan,
                      type == '*' ? "too big mbulk count string" : "too big bulk count string");
    if (!end || end + 1 == scan->end)
        return REQUEST_PARTIAL;
    if (*line != type) {
        char text[sizeof("expected '$', got 'x'")];
        snprintf(text, sizeof(text), "expected '$', got '%c'", *line ? *line : ' ');
        return reject(scan, text);
    }
    if (!slice_to_integer((struct slice){line + 1, end - line - 1}, number))
        return reject_number(scan, type);
    scan->irregular |= end[1] != '\n';
    scan->next = end + 2;
    return REQUEST_COMPLETE;
}

/* Reads a line such as `*3` or `$5`. */
static inline enum request_status read_header(struct scan *scan, char type, int64_t *number)
{
    const char *next = scan->next;
    if (scan->end - next >= 4 && next[0] == type && next[1] >= '1' && next[1] <= '9') {
        const char *last = scan->end - next > 12 ? next + 10 : scan->end - 2;
        int64_t value = next[1] - '0';
        for (next += 2; next < last && *next >= '0' && *next <= '9'; next++)
            value = value * 10 + (*next - '0');
        if (memcmp(next, "\r\n", 2) == 0) {
            scan->next = next + 2;
            *number = value;
            return REQUEST_COMPLETE;
        }
    }
    return read_unusual_header(scan, type, number);
}

static inline enum request_status read_count(struct scan *scan, size_t *count)
{
    int64_t number;
    enum request_status status = read_header(scan, '*', &number);
    if (status != REQUEST_COMPLETE)
        return status;
    if (number > INT_MAX)
        return reject_number(scan, '*');
    if (number > UNAUTHENTICATED_COUNT && scan->limits->unauthenticated)
        return reject(scan, "unauthenticated multibulk length");
    *count = number > 0 ? number : 0;
    if (*count * SMALLEST_ARGUMENT > scan->limits->request)
        return reject_size(scan, "invalid multibulk length", "max-request-size", false);
    return REQUEST_COMPLETE;
}

static inline enum request_status read_argument(struct scan *scan, struct slice *argument)
{
    int64_t number;
    enum request_status status = read_header(scan, '$', &number);
    if (status != REQUEST_COMPLETE)
        return status;
    if (number < 0)
        return reject_number(scan, '$');
    size_t length = number;
    if (length > scan->limits->argument)
        return reject_size(scan, "invalid bulk length", "max-argument-size",
                           length > REDIS_ARGUMENT_LIMIT);
    if (length > UNAUTHENTICATED_ARGUMENT && scan->limits->unauthenticated)
        return reject(scan, "unauthenticated bulk length");
    if (scan->next - scan->start + length + 2 > scan->limits->request)
        return reject_request_size(scan);
    if ((size_t)(scan->end - scan->next) < length + 2)
        return REQUEST_PARTIAL;
    *argument = (struct slice){scan->next, length};
    scan->irregular |= memcmp(scan->next + length, "\r\n", 2) != 0;
    scan->next += length + 2;
    return REQUEST_COMPLETE;
}

/* Reads `remaining` arguments into `call`, or with NULL only checks them. If they are not all
 * there, notes in the framer where to go on. */
static inline enum request_status read_arguments(struct request_framer *framer, struct scan *scan,
                                                 size_t remaining, struct call *call)
{
    for (; remaining > 0; remaining--) {
        size_t checked = scan->next - scan->start;
        struct slice argument = {0};
        enum request_status status = read_argument(scan, &argument);
        if (status != REQUEST_COMPLETE) {
            *framer = (struct request_framer){.checked = checked, .remaining = remaining};
            return status;
        }
        if (call)
            call_add(call, argument);
    }
    return REQUEST_COMPLETE;
}

/* A request that came in pieces is read twice: once as they arrive, and once when it is whole.
 * So a waiting client needs no list of arguments, and its input is free to move. */
static enum request_status read_array(struct request_framer *framer, struct scan *scan,
                                      struct call *call)
{
    enum request_status status;
    if (framer->remaining > 0) {
        scan->next += framer->checked;
        status = read_arguments(framer, scan, framer->remaining, NULL);
        if (status != REQUEST_COMPLETE)
            return status;
        scan->next = scan->start;
    }
    size_t count = 0;
    status = read_count(scan, &count);
    return status == REQUEST_COMPLETE ? read_arguments(framer, scan, count, call) : status;
}

static enum request_status read_inline(struct request_framer *framer, struct scan *scan,
                                       struct call *call)
{
    size_t available = scan->end - scan->start;
    const char *newline = memchr(scan->start + framer->checked, '\n', available - framer->checked);
    struct slice line = {scan->start, newline ? (size_t)(newline - scan->start) : available};
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    size_t limit = scan->limits->inline_request;
    if (line.length > limit)
        return reject_size(scan, "too big inline request", "max-inline-size",
                           limit == REDIS_LINE_LIMIT);
    if (line.length > scan->limits->request)
        return reject_request_size(scan);
    if (!newline) {
        framer->checked = available;
        return REQUEST_PARTIAL;
    }
    scan->next = newline + 1;
    scan->irregular = true;

    call_reserve_words(call, line.length + 1);
    for (char *out = call->words;;) {
        size_t length;
        enum words_result result = words_next(&line, out, &length);
        if (result == WORDS_END)
            return REQUEST_COMPLETE;
        if (result == WORDS_UNBALANCED)
            return reject(scan, "unbalanced quotes in request");
        if (length > scan->limits->argument)
            return reject_size(scan, "invalid bulk length", "max-argument-size", false);
        call_add(call, (struct slice){out, length});
        out += length;
    }
}

enum request_status request_frame(struct request_framer *framer, struct input *input,
                                  const struct request_limits *limits, struct call *call,
                                  struct request_fault *fault)
{
    struct slice bytes = input_bytes(input);
    struct scan scan = {.start = bytes.data,
                        .next = bytes.data,
                        .end = bytes.data + bytes.length,
                        .limits = limits,
                        .fault = fault};
    bool is_array = bytes.data[0] == '*';
    call->count = 0;
    enum request_status status =
        is_array ? read_array(framer, &scan, call) : read_inline(framer, &scan, call);
    if (status != REQUEST_COMPLETE)
        return status;

    call->size = scan.next - scan.start;
    call->wire = (struct slice){scan.start, scan.irregular ? 0 : call->size};
    call->buffer = is_array ? input->buffer : NULL;
    input->start += call->size;
    *framer = (struct request_framer){0};
    return REQUEST_COMPLETE;
}
