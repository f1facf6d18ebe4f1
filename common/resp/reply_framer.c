#include "common/resp/reply_framer.h"

#include <sys/param.h>

/* Far above any real length, and low enough that no sum of lengths overflows. */
#define LARGEST_LENGTH ((uint64_t)1 << 48)

/* What a step made of the value being read. */
enum step {
    STEP_GOES_ON,
    STEP_VALUE_ENDED,
    STEP_MALFORMED,
};

static inline enum step read_type(struct reply_framer *framer, char type)
{
    framer->type = type;
    switch (type) {
    case '+': /* status */
    case '-': /* error */
    case ':': /* integer */
    case '_': /* null */
    case '#': /* boolean */
    case ',': /* double */
    case '(': /* big number */
        framer->state = REPLY_IN_LINE;
        return STEP_GOES_ON;
    case '$': /* string */
    case '!': /* error string */
    case '=': /* verbatim string */
    case '*': /* array */
    case '~': /* set */
    case '>': /* push */
    case '%': /* map */
    case '|': /* attributes of the value that follows */
        framer->state = REPLY_IN_LENGTH;
        framer->negative = framer->has_digits = false;
        framer->number = 0;
        return STEP_GOES_ON;
    default:
        return STEP_MALFORMED;
    }
}

static inline enum step apply_length(struct reply_framer *framer)
{
    if (!framer->has_digits)
        return STEP_MALFORMED;
    if (framer->negative)
        return framer->number == 1 ? STEP_VALUE_ENDED : STEP_MALFORMED;
    switch (framer->type) {
    case '$':
    case '!':
    case '=':
        framer->state = REPLY_IN_STRING;
        framer->number += 2;
        return STEP_GOES_ON;
    case '%':
        framer->further += 2 * framer->number;
        break;
    case '|':
        framer->further += 2 * framer->number + 1;
        break;
    default:
        framer->further += framer->number;
    }
    return framer->further <= LARGEST_LENGTH ? STEP_VALUE_ENDED : STEP_MALFORMED;
}

static inline enum step read_length(struct reply_framer *framer, const char **next, const char *end)
{
    while (*next < end) {
        char byte = *(*next)++;
        if (byte >= '0' && byte <= '9' && framer->number <= LARGEST_LENGTH) {
            framer->number = framer->number * 10 + (byte - '0');
            framer->has_digits = true;
        } else if (byte == '\n') {
            return apply_length(framer);
        } else if (byte == '-' && !framer->has_digits && !framer->negative) {
            framer->negative = true;
        } else if (byte != '\r') {
            return STEP_MALFORMED;
        }
    }
    return STEP_GOES_ON;
}

/* Most lines are a few bytes long, which a loop covers sooner than a call to memchr(). */
static inline enum step skip_line(struct reply_framer *framer, const char **next, const char *end)
{
    while (*next < end) {
        char byte = *(*next)++;
        if (byte == '\n' && framer->state == REPLY_AFTER_RETURN)
            return STEP_VALUE_ENDED;
        framer->state = byte == '\r' ? REPLY_AFTER_RETURN : REPLY_IN_LINE;
    }
    return STEP_GOES_ON;
}

static inline enum step skip_string(struct reply_framer *framer, const char **next, const char *end)
{
    size_t length = MIN(framer->number, (size_t)(end - *next));
    *next += length;
    framer->number -= length;
    return framer->number == 0 ? STEP_VALUE_ENDED : STEP_GOES_ON;
}

/* Reads on until the value or the bytes end. There is at least one byte. */
static inline enum step read_value(struct reply_framer *framer, const char **next, const char *end)
{
    if (framer->state == REPLY_AT_TYPE && read_type(framer, *(*next)++) == STEP_MALFORMED)
        return STEP_MALFORMED;
    if (framer->state == REPLY_IN_LINE || framer->state == REPLY_AFTER_RETURN)
        return skip_line(framer, next, end);
    if (framer->state == REPLY_IN_LENGTH) {
        enum step step = read_length(framer, next, end);
        if (framer->state != REPLY_IN_STRING)
            return step;
    }
    return skip_string(framer, next, end);
}

enum reply_status reply_frame(struct reply_framer *framer, struct slice bytes, size_t *used)
{
    /* A copy can stay in registers: the bytes might alias the original. */
    struct reply_framer current = *framer;
    const char *next = bytes.data;
    const char *end = next + bytes.length;
    enum reply_status status = REPLY_PARTIAL;
    while (next < end && status == REPLY_PARTIAL) {
        enum step step = read_value(&current, &next, end);
        if (step == STEP_MALFORMED) {
            status = REPLY_MALFORMED;
        } else if (step == STEP_VALUE_ENDED) {
            current.state = REPLY_AT_TYPE;
            if (current.further == 0)
                status = REPLY_COMPLETE;
            else
                current.further--;
        }
    }
    *framer = current;
    *used = next - bytes.data;
    return status;
}

size_t reply_first_size(const struct rope *rope)
{
    struct reply_framer framer = {0};
    size_t size = 0;
    for (const struct segment *segment = rope->head; segment; segment = segment->next) {
        size_t used;
        enum reply_status status =
            reply_frame(&framer, (struct slice){segment->data, segment->length}, &used);
        size += used;
        if (status != REPLY_PARTIAL)
            return status == REPLY_COMPLETE ? size : 0;
    }
    return 0;
}

bool reply_header(const struct rope *rope, char type, int64_t *number, size_t *size)
{
    char line[sizeof(":-9223372036854775808\r\n")];
    size_t length = rope_peek(rope, line, sizeof(line));
    if (length < 2 || line[0] != type)
        return false;
    const char *end = memchr(line, '\r', length - 1);
    if (!end)
        return false;
    *size = end + 2 - line;
    return slice_to_integer((struct slice){line + 1, end - line - 1}, number);
}
