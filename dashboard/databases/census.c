#include "dashboard/databases/census.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/redis/server_info.h"
#include "common/timer.h"

enum {
    COUNT_LIMIT_MS = 3000,
    SCAN_LIMIT_MS = 10000,
    SCAN_STEP = 1000,
    LISTED_KEYS_LIMIT = 1000,
    LISTED_BYTES_LIMIT = 1 << 20, /* of their names, before quoting */
};

/* The work on one master. */
struct visit {
    struct census *census;
    size_t group;
    struct inquiry *inquiry; /* NULL once it has ended */
    enum {
        VISIT_AWAITING_INFO,
        VISIT_AWAITING_SELECT,
        VISIT_AWAITING_SCAN,
    } state;
    int64_t unscanned; /* databases, of which the lowest is under way */
};

struct census {
    struct topology *topology;
    enum census_kind kind;
    int64_t databases;
    struct visit *visits; /* one for each group */
    size_t open_visits;
    struct event *timer; /* ends the census */
    int limit_ms;
    size_t listed_bytes;
    struct census_result result;
    census_callback *callback;
    void *context;
};

static int64_t bit(int database)
{
    return INT64_C(1) << database;
}

static bool is_sharded(const struct topology *topology, int database)
{
    return settings_number(topology->settings, SETTING_SHARDED_DATABASES) & bit(database);
}

/* The group that has the database when it is whole. */
static size_t home_group(const struct topology *topology, int database)
{
    return topology->owners[slot_of_database(database)];
}

/* A whole database was written only at its home, and a sharded one everywhere. */
static bool may_hold_stranded(const struct topology *topology, size_t group, int database)
{
    return topology->group_count > 1 &&
           is_sharded(topology, database) == (group == home_group(topology, database));
}

static const char *master_of(const struct census *census, size_t group)
{
    return topology_master(&census->topology->groups[group])->text;
}

static void add_keys(struct census_result *result, int database, int64_t count)
{
    result->databases |= bit(database);
    if (__builtin_add_overflow(result->keys[database], count, &result->keys[database]))
        result->keys[database] = INT64_MAX;
}

/* `failure` is NULL if the master has told all. */
static void end_visit(struct visit *visit, const char *failure)
{
    struct census *census = visit->census;
    if (failure && !census->result.failure.text[0])
        error_format(&census->result.failure, "the master %s cannot be asked for its keys (%s)",
                     master_of(census, visit->group), failure);
    inquiry_free(visit->inquiry);
    visit->inquiry = NULL;
    if (--census->open_visits == 0)
        timer_start(census->timer, 0);
}

static int current_database(const struct visit *visit)
{
    return __builtin_ctzll(visit->unscanned);
}

static void scan_next_database(struct visit *visit)
{
    visit->state = VISIT_AWAITING_SELECT;
    if (visit->unscanned)
        inquiry_ask(visit->inquiry, "SELECT %d", current_database(visit));
    else
        end_visit(visit, NULL);
}

static void scan_from(struct visit *visit, const char *cursor)
{
    visit->state = VISIT_AWAITING_SCAN;
    inquiry_ask(visit->inquiry, "SCAN %s COUNT %d", cursor, SCAN_STEP);
}

static bool take_info(struct visit *visit, const redisReply *reply, struct error *error)
{
    struct census *census = visit->census;
    struct server_info info;
    if (!server_info_parse(&info, inquiry_text(reply), error))
        return false;
    if (info.loading)
        return error_set(error, "it is loading its data");
    if (!info.is_master)
        return error_set(error, "it has not been given its role");

    for (int database = 0; database <= SETTING_LAST_SHARDED_DATABASE; database++) {
        if (!(census->databases & bit(database)) || info.database_keys[database] == 0)
            continue;
        if (census->kind == CENSUS_ALL_KEYS)
            add_keys(&census->result, database, info.database_keys[database]);
        else if (may_hold_stranded(census->topology, visit->group, database))
            visit->unscanned |= bit(database);
    }
    scan_next_database(visit);
    return true;
}

/* JSON carries only UTF-8, so every byte beyond ASCII is escaped. Always in double quotes. */
static json_t *quote_key(struct slice key)
{
    char *text = memory_new(key.length + 1, strlen("\\x00")), *end = text;
    *end++ = '"';
    for (size_t i = 0; i < key.length; i++) {
        unsigned char byte = key.data[i];
        if (byte >= ' ' && byte <= '~' && !strchr("\"'\\", byte))
            *end++ = (char)byte;
        else
            end += snprintf(end, sizeof("\\x00"), "\\x%02x", byte);
    }
    *end = '"';
    json_t *quoted = memory_require(json_string(text));
    free(text);
    return quoted;
}

static void take_key(const struct visit *visit, struct slice key)
{
    struct census *census = visit->census;
    const struct topology *topology = census->topology;
    int database = current_database(visit);
    size_t owner = is_sharded(topology, database) ? topology->owners[slot_of_key(key)]
                                                  : home_group(topology, database);
    if (owner == visit->group)
        return;
    add_keys(&census->result, database, 1);
    if (json_array_size(census->result.listed) == LISTED_KEYS_LIMIT ||
        census->listed_bytes + key.length > LISTED_BYTES_LIMIT)
        return;
    census->listed_bytes += key.length;
    json_array_append_new(census->result.listed,
                          json_pack("{si so ss ss}", "database", database, "key", quote_key(key),
                                    "found_on", master_of(census, visit->group), "belongs_on",
                                    master_of(census, owner)));
}

static bool take_scan(struct visit *visit, const redisReply *reply, struct error *error)
{
    static const char malformed[] = "it does not answer SCAN as Redis does";
    if (reply->type != REDIS_REPLY_ARRAY || reply->elements != 2 ||
        reply->element[0]->type != REDIS_REPLY_STRING ||
        reply->element[1]->type != REDIS_REPLY_ARRAY)
        return error_set(error, "%s", malformed);
    const char *cursor = reply->element[0]->str;
    const redisReply *keys = reply->element[1];
    for (size_t i = 0; i < keys->elements; i++) {
        if (keys->element[i]->type != REDIS_REPLY_STRING)
            return error_set(error, "%s", malformed);
        take_key(visit, (struct slice){keys->element[i]->str, keys->element[i]->len});
    }

    if (strcmp(cursor, "0") != 0) {
        scan_from(visit, cursor);
    } else {
        visit->unscanned &= ~bit(current_database(visit));
        scan_next_database(visit);
    }
    return true;
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct visit *visit = context;
    struct error error;
    if (!reply)
        end_visit(visit, failure);
    else if (visit->state == VISIT_AWAITING_SELECT)
        scan_from(visit, "0");
    else if (!(visit->state == VISIT_AWAITING_INFO ? take_info(visit, reply, &error)
                                                   : take_scan(visit, reply, &error)))
        end_visit(visit, error.text);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct census *census = context;
    struct error late;
    error_format(&late, "no full answer within %d ms", census->limit_ms);
    for (size_t group = 0; group < census->topology->group_count; group++) {
        if (census->visits[group].inquiry)
            end_visit(&census->visits[group], late.text);
    }
    census->callback(census->context, &census->result);
    census_cancel(census);
}

struct census *census_start(struct event_base *base, struct dialer *dialer,
                            struct topology *topology, enum census_kind kind, int64_t databases,
                            census_callback *callback, void *context)
{
    struct census *census = memory_new(1, sizeof(*census));
    census->topology = topology_retain(topology);
    census->kind = kind;
    census->databases = databases;
    census->callback = callback;
    census->context = context;
    census->result.listed = memory_require(json_array());
    census->limit_ms = kind == CENSUS_ALL_KEYS ? COUNT_LIMIT_MS : SCAN_LIMIT_MS;
    census->timer = memory_require(evtimer_new(base, on_timer, census));
    timer_start(census->timer, census->limit_ms);

    census->open_visits = topology->group_count;
    census->visits = memory_new(topology->group_count, sizeof(*census->visits));
    for (size_t group = 0; group < topology->group_count; group++) {
        struct visit *visit = &census->visits[group];
        *visit = (struct visit){.census = census, .group = group};
        visit->inquiry = inquiry_new(base, dialer, topology_master(&topology->groups[group]),
                                     census->limit_ms, on_reply, visit);
        inquiry_ask(visit->inquiry, "INFO");
    }
    return census;
}

void census_cancel(struct census *census)
{
    for (size_t group = 0; group < census->topology->group_count; group++)
        inquiry_free(census->visits[group].inquiry);
    free(census->visits);
    event_free(census->timer);
    json_decref(census->result.listed);
    topology_release(census->topology);
    free(census);
}
