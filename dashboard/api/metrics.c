/* GET /metrics, /healthz and /readyz. */
#include <math.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/metrics/exposition.h"
#include "dashboard/api/handlers.h"
#include "dashboard/measure/measures.h"

struct member {
    const struct measures *measures;
    size_t group, server;
    const struct server_info *info; /* NULL if it does not answer */
};

static bool is_up(const struct dashboard *dashboard, size_t group, size_t server)
{
    return health_verdict(dashboard->health, group, server).state == SERVER_UP;
}

static double read_up(struct member member)
{
    return is_up(member.measures->dashboard, member.group, member.server);
}

static double read_master(struct member member)
{
    return member.server == 0;
}

static double read_keys(struct member member)
{
    return member.info ? (double)member.info->keys : NAN;
}

static double read_memory(struct member member)
{
    return member.info ? (double)member.info->used_memory : NAN;
}

static double read_max_memory(struct member member)
{
    return member.info && member.info->max_memory > 0 ? (double)member.info->max_memory : NAN;
}

static double read_rate(struct member member)
{
    return member.info ? (double)member.info->ops_per_second : NAN;
}

static double read_lag(struct member member)
{
    return member.server > 0 ? measures_lag(member.measures, member.group, member.server) : NAN;
}

static const struct server_gauge {
    const char *name, *help;
    double (*read)(struct member member); /* NAN for no sample */
} server_gauges[] = {
    {"keyway_server_up", "Whether the server has its role, and as a replica is in sync.", read_up},
    {"keyway_server_master", "Whether the topology has it as its group's master.", read_master},
    {"keyway_server_keys", "Keys in all of its databases.", read_keys},
    {"keyway_server_memory_bytes", "Its used_memory.", read_memory},
    {"keyway_server_max_memory_bytes", "Its maxmemory, if it has one.", read_max_memory},
    {"keyway_server_operations_per_second", "Commands that it runs, whoever sends them.",
     read_rate},
    {"keyway_server_lag_bytes", "How far a replica is behind its master.", read_lag},
};

static void expose_server_gauge(const struct measures *measures, const struct server_gauge *gauge,
                                struct evbuffer *page)
{
    const struct topology *topology = measures->dashboard->topology;
    struct family family = exposition_family(page, gauge->name, "gauge", gauge->help);
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        struct number_text id = exposition_number(group->id);
        for (size_t j = 0; j < group->server_count; j++) {
            double value =
                gauge->read((struct member){measures, i, j, measures_info(measures, i, j)});
            if (!isnan(value))
                exposition_sample(
                    &family, LABELS("group", id.text, "server", group->servers[j].address.text),
                    value);
        }
    }
}

static void expose_slots(const struct topology *topology, struct evbuffer *page)
{
    unsigned *counts = memory_new(topology->group_count, sizeof(*counts));
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        counts[topology->owners[slot]]++;
    struct family family =
        exposition_family(page, "keyway_group_slots", "gauge", "Slots that the group owns.");
    for (size_t i = 0; i < topology->group_count; i++) {
        struct number_text id = exposition_number(topology->groups[i].id);
        exposition_sample(&family, LABELS("group", id.text), counts[i]);
    }
    free(counts);
}

static bool is_healthy(const struct dashboard *dashboard)
{
    for (size_t i = 0; i < dashboard->topology->group_count; i++)
        for (size_t j = 0; j < dashboard->topology->groups[i].server_count; j++)
            if (!is_up(dashboard, i, j))
                return false;
    return true;
}

static void expose_cluster(const struct dashboard *dashboard, const struct roster *roster,
                           struct evbuffer *page)
{
    const struct topology *topology = dashboard->topology;
    exposition_single(page, "keyway_dashboard_leader", "Whether this dashboard leads.",
                      dashboard->leading);
    exposition_single(page, "keyway_store_up", "Whether the topology and the records can be read.",
                      !follower_problem(dashboard->follower) && !roster->failure.text[0]);
    exposition_single(page, "keyway_healthy", "Whether every server is up.", is_healthy(dashboard));
    exposition_single(page, "keyway_epoch", "The topology's epoch.", (double)topology->epoch);
    exposition_choice(
        page, "keyway_mode", "The cluster's mode.", "mode",
        LABELS(topology_mode_name(TOPOLOGY_PROXIED), topology_mode_name(TOPOLOGY_NATIVE)),
        topology_mode_name(topology->mode));
    exposition_single(page, "keyway_mode_switching", "Whether a switch of modes is under way.",
                      topology->switch_step != SWITCH_NONE);
    exposition_single(page, "keyway_moves", "Moves that are open.", (double)topology->move_count);
    expose_slots(topology, page);
}

/* A proxy that has been replaced may have two records for a moment, and a series must not repeat.
 */
static void expose_proxies(const struct roster *roster, struct evbuffer *page)
{
    exposition_single(page, "keyway_proxies", "Proxies that have a record in the store.",
                      (double)json_array_size(roster->proxies));
    struct family family = exposition_family(page, "keyway_applied_epoch", "gauge",
                                             "The epoch that the proxy has applied.");
    const char *last = "";
    for (size_t index = 0; index < json_array_size(roster->proxies); index++) {
        const json_t *record = json_array_get(roster->proxies, index);
        const char *address = json_string_value(json_object_get(record, "addr"));
        if (strcmp(address, last) != 0)
            exposition_sample(&family, LABELS("proxy", address), (double)roster_epoch_of(record));
        last = address;
    }
}

static void expose_traffic(const struct measures *measures, struct evbuffer *page)
{
    double silent = 0;
    const struct source *source;
    LIST_FOREACH (source, &measures->sources.list, link)
        silent += source->problem.text[0] != '\0';
    exposition_single(page, "keyway_silent_sources",
                      "Proxies and nodes whose counts cannot be gathered.", silent);
    books_expose_commands(&measures->accounts.totals, "keyway", page);
    books_expose_groups(&measures->accounts.totals, "keyway", page);
}

static void reply_with_metrics(struct exchange *exchange, const struct roster *roster)
{
    const struct dashboard *dashboard = exchange->dashboard;
    struct evbuffer *page = memory_require(evbuffer_new());
    exposition_process(page, "keyway-dashboard");
    expose_cluster(dashboard, roster, page);
    for (size_t index = 0; index < ARRAY_LENGTH(server_gauges); index++)
        expose_server_gauge(dashboard->measures, &server_gauges[index], page);
    expose_proxies(roster, page);
    expose_traffic(dashboard->measures, page);
    exchange_reply_bytes(exchange, HTTP_OK, EXPOSITION_CONTENT_TYPE, evbuffer_pullup(page, -1),
                         evbuffer_get_length(page));
    evbuffer_free(page);
}

void handle_metrics_get(struct exchange *exchange)
{
    exchange_with_roster(exchange, reply_with_metrics);
}

static void say(struct exchange *exchange, int status, const char *line)
{
    exchange_reply_bytes(exchange, status, "text/plain; charset=utf-8", line, strlen(line));
}

void handle_health_get(struct exchange *exchange)
{
    say(exchange, HTTP_OK, "ok\n");
}

/* Anyone may ask, so the cause, which can name paths and hosts, is left to the log. */
void handle_readiness_get(struct exchange *exchange)
{
    const struct dashboard *dashboard = exchange->dashboard;
    if (dashboard->topology && !follower_problem(dashboard->follower))
        say(exchange, HTTP_OK, "ready\n");
    else
        say(exchange, HTTP_SERVUNAVAIL, "the dashboard cannot read the topology; see its log\n");
}
