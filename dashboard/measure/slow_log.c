#include "dashboard/measure/slow_log.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/command/command.h"
#include "common/memory.h"
#include "common/metrics/key_text.h"
#include "common/resp/reply.h"
#include "dashboard/load/tap.h"
#include "dashboard/measure/sources.h"

enum {
    ENTRY_LIMIT = 128,
    PATIENCE_MS = 2000,
    FRESH_MS = 500,
    /* A server keeps this much of a command, and says in words how much more there was. */
    KEPT_ARGUMENTS = 32,
    KEPT_BYTES = 128,
};

struct reading {
    struct slow_log *log;
    int group;
    struct address server;
    struct tap *tap;
    struct error problem; /* empty once it has answered */
};

struct slow_log {
    int64_t over_ms; /* when it was, or will be at the latest */
    json_t *entries; /* newest first */
    size_t unanswered, reading_count;
    struct reading *readings;
};

/* Reads N from "... (N more things)", which begins at `start`. */
static int64_t left_out(struct slice text, size_t start)
{
    static const char opening[] = "... (";
    int64_t number;
    if (text.length <= start + strlen(opening) ||
        memcmp(text.data + start, opening, strlen(opening)) != 0)
        return 0;
    text =
        (struct slice){text.data + start + strlen(opening), text.length - start - strlen(opening)};
    return slice_to_integer(slice_take_until(&text, ' '), &number) && number > 0 ? number : 0;
}

static json_t *describe_call(const struct slice *arguments, size_t count)
{
    const struct command *command = NULL;
    struct command_keys keys = {0};
    if (command_find(arguments, count, &command) == COMMAND_FOUND)
        command_keys(command, arguments, count, &keys);
    int64_t more = count == KEPT_ARGUMENTS ? left_out(arguments[count - 1], 0) : 0;
    json_t *entry = json_pack(
        "{so sn sn sI}", "command", key_text(command ? slice_of(command->name) : arguments[0]),
        "key", "key_length", "arguments", (json_int_t)(more ? count - 2 + more : count - 1));
    if (keys.range_count > 0) {
        struct slice key = arguments[keys.ranges[0].first];
        json_object_set_new(entry, "key", key_text(key));
        json_object_set_new(
            entry, "key_length",
            json_integer((json_int_t)MIN(key.length, KEPT_BYTES) + left_out(key, KEPT_BYTES)));
    }
    return entry;
}

static int64_t time_at(const json_t *entries, size_t index)
{
    return json_integer_value(json_object_get(json_array_get(entries, index), "time_ms"));
}

static void add_entry(const struct reading *reading, struct slice fields)
{
    json_t *entries = reading->log->entries;
    int64_t time_ms = (int64_t)((uint64_t)reply_at(fields, 1).number * 1000);
    size_t place = json_array_size(entries), count = 0;
    while (place > 0 && time_at(entries, place - 1) < time_ms)
        place--;
    struct slice arguments[KEPT_ARGUMENTS], rest = reply_at(fields, 3).elements;
    for (struct reply word; count < KEPT_ARGUMENTS && reply_next(&rest, &word) && word.type == '$';)
        arguments[count++] = word.text;
    if (place == ENTRY_LIMIT || count == 0)
        return;
    json_t *entry = describe_call(arguments, count);
    json_object_set_new(entry, "time_ms", json_integer(time_ms));
    json_object_set_new(entry, "duration_us", json_integer(reply_at(fields, 2).number));
    json_object_set_new(entry, "group", json_integer(reading->group));
    json_object_set_new(entry, "server", json_string(reading->server.text));
    json_array_insert_new(entries, place, entry);
    json_array_remove(entries, ENTRY_LIMIT);
}

static void on_input(void *context, struct evbuffer *input, const char *failure)
{
    struct reading *reading = context;
    struct reply reply = {0};
    if (!failure && !(reply = reply_at(tap_bytes(input), 0)).type)
        return;
    if (reply_failed(reply))
        error_format(&reading->problem, "it answers with: %.*s", (int)MIN(reply.text.length, 200),
                     reply.text.data);
    else
        error_format(&reading->problem, "%s", failure ? failure : "");
    for (struct reply entry; reply.type == '*' && reply_next(&reply.elements, &entry);)
        add_entry(reading, entry.elements);
    tap_free(reading->tap);
    reading->tap = NULL;
    if (--reading->log->unanswered == 0)
        reading->log->over_ms = MIN(reading->log->over_ms, clock_now_ms());
}

struct slow_log *slow_log_start(const struct dashboard *dashboard)
{
    const struct topology *topology = dashboard->topology;
    struct slow_log *log = memory_new(1, sizeof(*log));
    log->over_ms = clock_now_ms() + PATIENCE_MS;
    log->entries = memory_require(json_array());
    for (size_t i = 0; i < topology->group_count; i++)
        log->unanswered += topology->groups[i].server_count;
    log->readings = memory_new(log->unanswered + 1, sizeof(*log->readings));
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        for (size_t j = 0; j < group->server_count; j++) {
            struct reading *reading = &log->readings[log->reading_count++];
            *reading = (struct reading){
                log, group->id, group->servers[j].address, NULL, {"it has not answered"}};
            reading->tap = tap_new(store_base(dashboard->store), dashboard->dialer,
                                   &reading->server, on_input, reading);
            tap_send(reading->tap, "SLOWLOG GET %d", ENTRY_LIMIT);
        }
    }
    return log;
}

void slow_log_free(struct slow_log *log)
{
    if (!log)
        return;
    for (size_t index = 0; index < log->reading_count; index++)
        tap_free(log->readings[index].tap);
    json_decref(log->entries);
    free(log->readings);
    free(log);
}

bool slow_log_is_over(const struct slow_log *log)
{
    return clock_now_ms() >= log->over_ms;
}

bool slow_log_is_stale(const struct slow_log *log)
{
    return clock_now_ms() >= log->over_ms + FRESH_MS;
}

json_t *slow_log_to_json(const struct slow_log *log)
{
    json_t *missing = memory_require(json_array());
    for (size_t index = 0; index < log->reading_count; index++)
        if (log->readings[index].problem.text[0])
            sources_note_missing(missing, &log->readings[index].server,
                                 log->readings[index].problem.text);
    return json_pack("{sO so}", "commands", log->entries, "missing", missing);
}
