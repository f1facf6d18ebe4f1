/* Measures a master's commands by slot. MONITOR shows how they are spread, and INFO's counter how
 * many there are. MONITOR slows a server and makes it buffer, so it is dropped after a limited
 * sample. */
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/command/command.h"
#include "common/memory.h"
#include "common/timer.h"
#include "common/words.h"
#include "dashboard/load/gauge.h"
#include "dashboard/servers/listing.h"

enum {
    WINDOW_MS = 2000,
    SAMPLE_LINES = 50000,
    SAMPLE_BYTES = 32 * MIB,
    LINE_LIMIT = 16 * KIB, /* the rest of a longer line is skipped */
    ARGUMENT_LIMIT = 256,
};

struct sample {
    struct event *timer;
    int64_t first_count, first_ms; /* of total_commands_processed; the time is 0 until it is read */
    bool closing;                  /* the counter is being read for the second time */
    bool skipping;
    size_t lines, bytes;
};

static void count_key(struct gauge *gauge, int64_t database, struct slice key, double part)
{
    unsigned slot = gauge_slot(gauge, database, key);
    if (slot < SLOT_COUNT)
        gauge->measurement->sampled[slot] += part;
}

/* A command with several keys counts as one, shared among them. */
static bool count_call(struct gauge *gauge, int64_t database, const struct slice *arguments,
                       size_t count)
{
    const struct command *command = NULL;
    enum command_match match = command_find(arguments, count, &command);
    struct command_keys keys = {0};
    if (match == COMMAND_FOUND)
        command_keys(command, arguments, count, &keys);
    else if (match != COMMAND_WRONG_ARITY)
        return false;
    size_t total = 0;
    for (size_t i = 0; i < keys.range_count; i++)
        total += keys.ranges[i].count;
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++) {
        for (size_t i = 0; i < range->count; i++)
            count_key(gauge, database, arguments[range->first + i * range->step],
                      1 / (double)total);
    }
    if (total > 0)
        return true;

    /* Its line may have been cut short; or it is like KEYS, in a database that has one slot. */
    size_t first = command->layout.first;
    bool has_key = first > 0 && first < count;
    if (!(command->flags & (COMMAND_WRITE | COMMAND_READONLY)) ||
        (!has_key && gauge_is_sharded(gauge, database)))
        return false;
    count_key(gauge, database, arguments[has_key ? first : 0], 1);
    return true;
}

/* Reads a line such as `+1700000000.000001 [0 127.0.0.1:5000] "get" "key"`. */
static void count_line(struct gauge *gauge, struct slice line)
{
    const char *end = line.data + line.length;
    const char *open = memchr(line.data, '[', line.length);
    const char *space = open ? memchr(open, ' ', end - open) : NULL;
    const char *close = space ? memmem(space, end - space, "] \"", strlen("] \"")) : NULL;
    int64_t database;
    if (!close || !slice_to_integer((struct slice){open + 1, space - open - 1}, &database))
        return;
    struct slice rest = {close + 1, end - close - 1}, arguments[ARGUMENT_LIMIT];
    char words[LINE_LIMIT], *next = words;
    size_t count = 0, length;
    while (count < ARGUMENT_LIMIT && words_next(&rest, next, &length) == WORDS_WORD) {
        arguments[count++] = (struct slice){next, length};
        next += length;
    }
    ((struct sample *)gauge->state)->lines++;
    if (count > 0 && count_call(gauge, database, arguments, count))
        gauge->measurement->result.samples++;
}

static void read_lines(struct gauge *gauge, struct evbuffer *input)
{
    struct sample *sample = gauge->state;
    struct slice rest = tap_bytes(input);
    while (rest.length > 0) {
        const char *end = memchr(rest.data, '\n', rest.length);
        size_t length = end ? (size_t)(end + 1 - rest.data) : rest.length;
        if (!sample->skipping && !end && length < LINE_LIMIT)
            break;
        struct reply error;
        if (!sample->skipping && rest.data[0] == '-' && reply_next(&rest, &error)) {
            gauge_fail_on(gauge, error);
            return;
        }
        if (!sample->skipping)
            count_line(gauge, (struct slice){rest.data, MIN(length, LINE_LIMIT)});
        sample->skipping = !end;
        sample->bytes += length;
        rest = (struct slice){rest.data + length, rest.length - length};
    }
    evbuffer_drain(input, evbuffer_get_length(input) - rest.length);
    if (sample->lines >= SAMPLE_LINES || sample->bytes >= SAMPLE_BYTES) {
        tap_free(gauge->tap);
        gauge->tap = NULL;
    }
}

static void conclude(struct gauge *gauge, int64_t count)
{
    const struct sample *sample = gauge->state;
    if (count < sample->first_count) {
        gauge_fail(gauge, "it restarted or its counters were reset; try again");
        return;
    }
    double seconds = (double)(clock_now_ms() - sample->first_ms) / 1000;
    double rate = (double)(count - sample->first_count) / seconds;
    gauge->measurement->result.estimated = true;
    gauge_finish(gauge, rate * MEASUREMENT_OPERATIONS_SECONDS / (double)MAX(sample->lines, 1));
}

static void on_input(void *context, struct evbuffer *input, const char *failure)
{
    struct gauge *gauge = context;
    struct sample *sample = gauge->state;
    if (failure) {
        gauge_fail(gauge, failure);
        return;
    }
    if (sample->first_ms && !sample->closing) {
        read_lines(gauge, input);
        return;
    }
    struct slice bytes = tap_bytes(input);
    struct reply info;
    if (!reply_next(&bytes, &info))
        return;
    int64_t count = listing_number(info.text, "total_commands_processed");
    if (reply_failed(info)) {
        gauge_fail_on(gauge, info);
    } else if (sample->closing) {
        conclude(gauge, count);
    } else {
        sample->first_count = count;
        sample->first_ms = clock_now_ms();
        evbuffer_drain(input, info.wire.length);
        tap_send(gauge->tap, "MONITOR");
        timer_start(sample->timer, WINDOW_MS);
    }
}

static void read_counter(struct gauge *gauge)
{
    gauge_connect(gauge, on_input);
    tap_send(gauge->tap, "INFO stats");
}

static void on_window_over(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct gauge *gauge = context;
    ((struct sample *)gauge->state)->closing = true;
    read_counter(gauge);
}

static void start(struct gauge *gauge)
{
    struct sample *sample = memory_new(1, sizeof(*sample));
    sample->timer = memory_require(evtimer_new(gauge->measurement->base, on_window_over, gauge));
    gauge->state = sample;
    read_counter(gauge);
}

static void free_sample(void *state)
{
    struct sample *sample = state;
    event_free(sample->timer);
    free(sample);
}

const struct gauge_method traffic_gauge = {start, free_sample};
