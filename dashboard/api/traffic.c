/* What the dashboard measures, as JSON: /api/v1/history, traffic, slots/, keys/ and slow. */
#include <limits.h>

#include "common/memory.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/measure/canvass.h"
#include "dashboard/measure/measures.h"

enum {
    LOOK_INTERVAL_MS = 5
};

static struct measures *measures_of(const struct exchange *exchange)
{
    return exchange->dashboard->measures;
}

/* What is missing is 0. */
static bool read_history_query(const struct exchange *exchange, int64_t *group, int64_t *after)
{
    const char *text = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(exchange->http));
    *group = *after = 0;
    for (struct slice query = slice_of(text ? text : ""); query.length > 0;) {
        struct slice value = slice_take_until(&query, '&'), name = slice_take_until(&value, '=');
        int64_t *number = slice_equal(name, slice_of("group"))   ? group
                          : slice_equal(name, slice_of("after")) ? after
                                                                 : NULL;
        if (!number || !slice_to_integer(value, number) || *number < (number == group))
            return false;
    }
    return true;
}

void handle_history_get(struct exchange *exchange)
{
    const struct topology *topology = exchange->dashboard->topology;
    const struct measures *measures = measures_of(exchange);
    int64_t id, after;
    if (!read_history_query(exchange, &id, &after)) {
        exchange_fail(exchange, HTTP_BADREQUEST, "the query takes only group=ID and after=TIME_MS");
        return;
    }
    const struct topology_group *group =
        id <= INT_MAX ? topology_find_group(topology, (int)id) : NULL;
    if (id != 0 && !group)
        exchange_fail(exchange, HTTP_NOTFOUND, "there is no group %lld", (long long)id);
    else
        exchange_reply(exchange, HTTP_OK,
                       history_to_json(group ? measures->group_histories[group - topology->groups]
                                             : &measures->history,
                                       after));
}

static json_t *describe_group(const struct measures *measures, size_t index)
{
    const struct topology_group *group = &measures->dashboard->topology->groups[index];
    const struct server_info *master = measures_info(measures, index, 0);
    json_t *replicas = memory_require(json_array());
    for (size_t server = 1; server < group->server_count; server++)
        json_array_append_new(replicas,
                              json_pack("{ss so}", "redis", group->servers[server].address.text,
                                        "lag_bytes",
                                        history_number(measures_lag(measures, index, server))));
    json_t *entry = history_latest(measures->group_histories[index]);
    json_object_set_new(entry, "id", json_integer(group->id));
    json_object_set_new(entry, "max_memory",
                        master && master->max_memory > 0 ? json_integer(master->max_memory)
                                                         : json_null());
    json_object_set_new(entry, "replicas", replicas);
    return entry;
}

static json_t *describe_commands(const struct measures *measures)
{
    json_t *commands = memory_require(json_array());
    for (size_t index = 0; index < books_command_count(); index++) {
        const struct tally *tally = &measures->accounts.totals.commands[index];
        if (tally_is_empty(tally))
            continue;
        size_t place = json_array_size(commands);
        while (place > 0 && json_number_value(json_object_get(json_array_get(commands, place - 1),
                                                              "calls")) < tally->calls)
            place--;
        json_array_insert_new(commands, place,
                              json_pack("{ss so so so so so so}", "name", books_command_name(index),
                                        "calls", history_number(tally->calls), "errors",
                                        history_number(tally->errors), "split",
                                        history_number(tally->split), "ops",
                                        history_number(measures->command_rates[index]), "p50_us",
                                        history_number(tally_percentile_us(tally, 0.50)), "p99_us",
                                        history_number(tally_percentile_us(tally, 0.99))));
    }
    return commands;
}

void handle_traffic_get(struct exchange *exchange)
{
    const struct measures *measures = measures_of(exchange);
    json_t *groups = memory_require(json_array()), *missing = memory_require(json_array());
    for (size_t index = 0; index < exchange->dashboard->topology->group_count; index++)
        json_array_append_new(groups, describe_group(measures, index));
    const struct source *source;
    LIST_FOREACH (source, &measures->sources.list, link)
        if (source->problem.text[0])
            sources_note_missing(missing, &source->address, source->problem.text);
    exchange_reply(exchange, HTTP_OK,
                   json_pack("{so so so}", "groups", groups, "commands",
                             describe_commands(measures), "missing", missing));
}

static void await_canvass(struct exchange *exchange)
{
    if (canvass_is_over(exchange->state))
        exchange_reply(exchange, HTTP_OK,
                       canvass_result(exchange->state, exchange->dashboard->topology));
    else
        exchange_later(exchange, LOOK_INTERVAL_MS, await_canvass);
}

static void release_canvass(void *canvass)
{
    canvass_free(canvass);
}

static void start_canvass(struct exchange *exchange, enum canvass_subject subject)
{
    exchange->state = canvass_start(&measures_of(exchange)->sources, subject);
    exchange_own(exchange, exchange->state, release_canvass);
    await_canvass(exchange);
}

void handle_slot_traffic_get(struct exchange *exchange)
{
    start_canvass(exchange, CANVASS_SLOTS);
}

void handle_hot_keys_get(struct exchange *exchange)
{
    start_canvass(exchange, CANVASS_HOT_KEYS);
}

void handle_slot_memory_get(struct exchange *exchange)
{
    slot_memory_refresh(measures_of(exchange)->slot_memory);
    exchange_reply(exchange, HTTP_OK, slot_memory_to_json(measures_of(exchange)->slot_memory));
}

/* Requests share a reading, so that many cannot multiply the connections to the servers. */
void handle_slow_get(struct exchange *exchange)
{
    struct measures *measures = measures_of(exchange);
    if (!measures->slow_log || slow_log_is_stale(measures->slow_log)) {
        slow_log_free(measures->slow_log);
        measures->slow_log = slow_log_start(exchange->dashboard);
    }
    if (slow_log_is_over(measures->slow_log))
        exchange_reply(exchange, HTTP_OK, slow_log_to_json(measures->slow_log));
    else
        exchange_later(exchange, LOOK_INTERVAL_MS, handle_slow_get);
}

void handle_scan_get(struct exchange *exchange)
{
    if (exchange->dashboard->leading)
        exchange_reply(exchange, HTTP_OK, key_scan_to_json(measures_of(exchange)->key_scan));
    else
        exchange_redirect(exchange);
}

void handle_scan_post(struct exchange *exchange)
{
    struct measures *measures = measures_of(exchange);
    int pace = KEY_SCAN_USUAL_PACE;
    if (!input_object(exchange, (const char *const[]){"keys_per_second", NULL}) ||
        (json_object_get(exchange->body, "keys_per_second") &&
         !input_integer(exchange, "keys_per_second", KEY_SCAN_LEAST_PACE, KEY_SCAN_MOST_PACE,
                        &pace)))
        return;
    if (key_scan_is_running(measures->key_scan)) {
        exchange_fail(exchange, HTTP_CONFLICT, "a scan is running; wait for it, or stop it");
        return;
    }
    key_scan_free(measures->key_scan);
    measures->key_scan = key_scan_start(exchange->dashboard, pace);
    exchange_reply(exchange, HTTP_ACCEPTED, key_scan_to_json(measures->key_scan));
}

void handle_scan_delete(struct exchange *exchange)
{
    struct key_scan *scan = measures_of(exchange)->key_scan;
    if (!key_scan_is_running(scan)) {
        exchange_fail(exchange, HTTP_NOTFOUND, "no scan is running");
        return;
    }
    key_scan_cancel(scan);
    exchange_reply(exchange, HTTP_OK, key_scan_to_json(scan));
}
