#include "dashboard/measure/measures.h"

#include <math.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/timer.h"

const struct server_info *measures_info(const struct measures *measures, size_t group,
                                        size_t server)
{
    const struct server_view *view = health_view(measures->dashboard->health, group, server);
    return view->answering ? &view->info : NULL;
}

/* The two are asked at different moments, so the replica may even seem to be ahead. */
double measures_lag(const struct measures *measures, size_t group, size_t server)
{
    const struct server_info *master = measures_info(measures, group, 0);
    const struct server_info *replica = measures_info(measures, group, server);
    if (!master || !replica || strcmp(master->history, replica->history) != 0)
        return NAN;
    return fmax((double)master->offset - (double)replica->offset, 0);
}

static struct history_point make_point(const struct measures *measures, const struct tally *rate,
                                       int64_t time_ms)
{
    bool is_known = measures->accounts.report_count > 0;
    return (struct history_point){time_ms,
                                  {[HISTORY_OPS] = is_known ? rate->calls : NAN,
                                   [HISTORY_ERRORS] = is_known ? rate->errors : NAN,
                                   [HISTORY_P50_US] = tally_percentile_us(rate, 0.50),
                                   [HISTORY_P95_US] = tally_percentile_us(rate, 0.95),
                                   [HISTORY_P99_US] = tally_percentile_us(rate, 0.99),
                                   [HISTORY_SERVER_OPS] = NAN,
                                   [HISTORY_MEMORY] = NAN,
                                   [HISTORY_KEYS] = NAN}};
}

static void add_value(struct history_point *point, enum history_column column, int64_t value)
{
    point->values[column] = fmax(point->values[column], 0) + (double)value;
}

static void add_master(struct history_point *point, const struct server_info *info)
{
    if (!info)
        return;
    add_value(point, HISTORY_SERVER_OPS, info->ops_per_second);
    add_value(point, HISTORY_MEMORY, info->used_memory);
    add_value(point, HISTORY_KEYS, info->keys);
}

static void end_interval(struct measures *measures)
{
    const struct books *rates = &measures->accounts.rates;
    int64_t time_ms = clock_read_us(CLOCK_REALTIME) / 1000;
    struct tally whole_rate = accounts_whole_rate(&measures->accounts);
    struct history_point whole = make_point(measures, &whole_rate, time_ms);
    for (size_t group = 0; group < rates->group_count; group++) {
        struct history_point point = make_point(measures, &rates->groups[group].tally, time_ms);
        add_master(&point, measures_info(measures, group, 0));
        add_master(&whole, measures_info(measures, group, 0));
        history_add(measures->group_histories[group], &point);
    }
    history_add(&measures->history, &whole);
    for (size_t index = 0; index < books_command_count(); index++)
        measures->command_rates[index] = rates->commands[index].calls;
    accounts_begin_interval(&measures->accounts);
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct measures *measures = context;
    if (!measures->dashboard->topology)
        return;
    end_interval(measures);
    sources_poll(&measures->sources, measures->dashboard->topology);
}

void measures_follow_topology(struct measures *measures)
{
    const struct topology *topology = measures->dashboard->topology;
    const struct books *books = &measures->accounts.totals;
    struct history **histories = memory_new(topology->group_count + 1, sizeof(struct history *));
    for (size_t index = 0; index < books->group_count; index++) {
        const struct topology_group *group = topology_find_group(topology, books->groups[index].id);
        if (group)
            histories[group - topology->groups] = measures->group_histories[index];
        else
            free(measures->group_histories[index]);
    }
    for (size_t index = 0; index < topology->group_count; index++)
        if (!histories[index])
            histories[index] = memory_new(1, sizeof(struct history));
    free(measures->group_histories);
    measures->group_histories = histories;
    int *ids = topology_group_ids(topology);
    accounts_set_groups(&measures->accounts, ids, topology->group_count);
    free(ids);
}

struct measures *measures_new(struct dashboard *dashboard)
{
    struct measures *measures = memory_new(1, sizeof(*measures));
    measures->dashboard = dashboard;
    accounts_init(&measures->accounts);
    sources_init(&measures->sources, dashboard->store, dashboard->dialer, &measures->accounts);
    measures->command_rates = memory_new(books_command_count(), sizeof(double));
    measures->slot_memory = slot_memory_new(dashboard);
    measures->timer =
        memory_require(event_new(store_base(dashboard->store), -1, EV_PERSIST, on_tick, measures));
    timer_start(measures->timer, HISTORY_INTERVAL_MS);
    return measures;
}

void measures_free(struct measures *measures)
{
    event_free(measures->timer);
    slow_log_free(measures->slow_log);
    key_scan_free(measures->key_scan);
    slot_memory_free(measures->slot_memory);
    sources_clear(&measures->sources);
    for (size_t index = 0; index < measures->accounts.totals.group_count; index++)
        free(measures->group_histories[index]);
    free(measures->group_histories);
    free(measures->command_rates);
    accounts_clear(&measures->accounts);
    free(measures);
}
