#include "dashboard/measure/key_scan.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/exchange.h"
#include "dashboard/measure/key_walk.h"

/* One master's part. */
struct leg {
    struct key_scan *scan;
    int group;
    struct address server;
    struct key_walk *walk;
};

struct key_scan {
    const struct dashboard *dashboard;
    int64_t started_ms, ended_ms; /* since 1970; 0 for not yet */
    int64_t scanned, expected;    /* the latter, of the walks that have been freed */
    bool was_cancelled;
    struct error problem; /* the first */
    struct key_ranking big, cold;
    size_t unfinished, leg_count;
    struct leg legs[];
};

static int64_t wall_ms(void)
{
    return clock_read_us(CLOCK_REALTIME) / 1000;
}

/* A move leaves copies on a server that does not own them, which are passed over. */
static bool place(void *context, struct slice name, struct found_key *key)
{
    const struct leg *leg = context;
    const struct topology *topology = leg->scan->dashboard->topology;
    bool is_sharded =
        key->database <= SETTING_LAST_SHARDED_DATABASE &&
        (uint64_t)settings_number(topology->settings, SETTING_SHARDED_DATABASES) >> key->database &
            1;
    key->slot = is_sharded ? slot_of_key(name) : slot_of_database(key->database);
    key->group = topology->groups[topology->owners[key->slot]].id;
    return key->group == leg->group;
}

static void on_found(void *context, const struct found_key *key)
{
    struct key_scan *scan = ((struct leg *)context)->scan;
    scan->scanned++;
    key_ranking_offer(&scan->big, key);
    if (key->idle_s != KEY_UNKNOWN || key->frequency != KEY_UNKNOWN)
        key_ranking_offer(&scan->cold, key);
}

static void on_ended(void *context, const char *failure)
{
    const struct leg *leg = context;
    struct key_scan *scan = leg->scan;
    if (failure && !scan->problem.text[0])
        error_format(&scan->problem,
                     "%s, the master of group %d, was not scanned to the end: %s; scan again when "
                     "it is well",
                     leg->server.text, leg->group, failure);
    if (--scan->unfinished == 0)
        scan->ended_ms = wall_ms();
}

static const struct key_walk_handlers handlers = {place, on_found, on_ended};

struct key_scan *key_scan_start(const struct dashboard *dashboard, int keys_per_second)
{
    const struct topology *topology = dashboard->topology;
    struct key_scan *scan =
        memory_new(1, sizeof(*scan) + topology->group_count * sizeof(struct leg));
    scan->dashboard = dashboard;
    scan->started_ms = wall_ms();
    scan->cold.is_by_cold = true;
    scan->unfinished = scan->leg_count = topology->group_count;
    for (size_t index = 0; index < scan->leg_count; index++) {
        const struct topology_group *group = &topology->groups[index];
        struct leg *leg = &scan->legs[index];
        *leg = (struct leg){scan, group->id, *topology_master(group), NULL};
        leg->walk = key_walk_start(store_base(dashboard->store), dashboard->dialer, &leg->server,
                                   keys_per_second, &handlers, leg);
    }
    return scan;
}

static int64_t count_expected(const struct key_scan *scan)
{
    int64_t expected = scan->expected;
    for (size_t index = 0; index < scan->leg_count; index++)
        expected += key_walk_expected(scan->legs[index].walk);
    return expected;
}

void key_scan_cancel(struct key_scan *scan)
{
    scan->expected = count_expected(scan);
    for (; scan->leg_count > 0; scan->leg_count--)
        key_walk_free(scan->legs[scan->leg_count - 1].walk);
    scan->was_cancelled = true;
    scan->ended_ms = wall_ms();
}

void key_scan_free(struct key_scan *scan)
{
    if (scan)
        key_scan_cancel(scan);
    free(scan);
}

bool key_scan_is_running(const struct key_scan *scan)
{
    return scan && scan->ended_ms == 0;
}

static const char *state_of(const struct key_scan *scan)
{
    if (scan->started_ms == 0)
        return "none";
    if (key_scan_is_running(scan))
        return "running";
    if (scan->was_cancelled)
        return "cancelled";
    return scan->problem.text[0] ? "failed" : "done";
}

static json_t *time_or_null(int64_t time_ms)
{
    return time_ms ? json_integer(time_ms) : json_null();
}

json_t *key_scan_to_json(const struct key_scan *scan)
{
    static struct key_scan none;
    if (!scan)
        scan = &none;
    return json_pack("{ss so so so sI sI so so}", "state", state_of(scan), "problem",
                     exchange_text_or_null(scan->problem.text), "started_ms",
                     time_or_null(scan->started_ms), "ended_ms", time_or_null(scan->ended_ms),
                     "scanned", (json_int_t)scan->scanned, "expected",
                     (json_int_t)count_expected(scan), "big", key_ranking_to_json(&scan->big),
                     "cold", key_ranking_to_json(&scan->cold));
}
