#include "dashboard/roster.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"
#include "coord/marker.h"

struct roster_query {
    struct store *store;
    struct store_call *call;
    enum store_kind kind; /* being listed */
    json_t *leader;
    struct roster roster;
    roster_callback *callback;
    void *context;
};

char *roster_dashboard_record(const struct address *address)
{
    json_t *fields = json_pack("{si ss+ si}", "format", STORE_RECORD_FORMAT, "url", "http://",
                               address->text, "pid", (int)getpid());
    char *text = memory_require(json_dumps(fields, JSON_COMPACT));
    json_decref(fields);
    return text;
}

json_t *roster_metrics_url(const char *address)
{
    return address ? json_sprintf("http://%s/metrics", address) : NULL;
}

static void insert_in_order(json_t *array, const char *field, json_t *entry)
{
    const char *key = json_string_value(json_object_get(entry, field));
    size_t place = json_array_size(array);
    while (place > 0 &&
           strverscmp(json_string_value(json_object_get(json_array_get(array, place - 1), field)),
                      key) > 0)
        place--;
    json_array_insert_new(array, place, entry);
}

/* Fields that are not known here are passed over, so that versions can run side by side. */
static void add_record(struct roster_query *query, json_t *record)
{
    const char *address;
    json_int_t pid, epoch;
    if (query->kind == STORE_PROXIES) {
        if (json_unpack(record, "{ss sI sI}", "addr", &address, "epoch", &epoch, "pid", &pid) == 0)
            insert_in_order(
                query->roster.proxies, "addr",
                json_pack(
                    "{ss sI sI so*}", "addr", address, "epoch", epoch, "pid", pid, "metrics",
                    roster_metrics_url(json_string_value(json_object_get(record, "metrics")))));
    } else if (json_unpack(record, "{ss sI}", "url", &address, "pid", &pid) != 0) {
        return;
    } else if (query->kind == STORE_DASHBOARDS) {
        insert_in_order(query->roster.dashboards, "url",
                        json_pack("{ss sb sI}", "url", address, "leader",
                                  roster_is_same_dashboard(record, query->leader), "pid", pid));
    } else if (!query->leader) {
        query->leader = json_incref(record);
        query->roster.leader_url = address;
    }
}

static void on_listed(void *context, const struct store_result *result)
{
    struct roster_query *query = context;
    query->call = NULL;
    if (result->outcome != STORE_OK)
        query->roster.failure = result->failure;
    for (size_t i = 0; result->outcome == STORE_OK && i < result->record_count; i++) {
        json_t *record = json_loads(result->records[i], 0, NULL);
        add_record(query, record);
        json_decref(record);
    }

    if (result->outcome == STORE_OK && query->kind != STORE_PROXIES) {
        query->kind = query->kind == STORE_LEADER ? STORE_DASHBOARDS : STORE_PROXIES;
        query->call = store_list(query->store, query->kind, on_listed, query);
    } else {
        query->callback(query->context, &query->roster);
        roster_cancel(query);
    }
}

struct roster_query *roster_query(struct store *store, roster_callback *callback, void *context)
{
    struct roster_query *query = memory_new(1, sizeof(*query));
    query->store = store;
    query->callback = callback;
    query->context = context;
    query->roster.proxies = memory_require(json_array());
    query->roster.dashboards = memory_require(json_array());
    query->kind = STORE_LEADER;
    query->call = store_list(store, query->kind, on_listed, query);
    return query;
}

void roster_cancel(struct roster_query *query)
{
    store_cancel(query->call);
    json_decref(query->leader);
    json_decref(query->roster.proxies);
    json_decref(query->roster.dashboards);
    free(query);
}

bool roster_is_same_dashboard(const json_t *record, const json_t *other)
{
    return json_equal(json_object_get(record, "url"), json_object_get(other, "url")) &&
           json_equal(json_object_get(record, "pid"), json_object_get(other, "pid"));
}

uint64_t roster_epoch_of(const json_t *record)
{
    return json_integer_value(json_object_get(record, "epoch"));
}

bool roster_is_laggard(const json_t *proxies, uint64_t epoch, struct slice name)
{
    if (!slice_begins_with(name, slice_of(MARKER_PROXY_NAME)))
        return false;
    for (size_t i = 0; i < json_array_size(proxies); i++) {
        const json_t *record = json_array_get(proxies, i);
        const char *known = json_string_value(json_object_get(record, "name"));
        if (known && slice_equal(name, slice_of(known)))
            return roster_epoch_of(record) < epoch;
    }
    return true;
}
