/* keyway status: what the dashboard knows, as tables or as it came. */
#include <string.h>

#include "coord/topology.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/remote.h"
#include "dashboard/cli/table.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/plan/slot_set.h"

/* A count, or a dash if it is not known. */
static void add_number(struct table *table, const json_t *object, const char *name)
{
    if (json_is_integer(json_object_get(object, name)))
        table_add(table, "%lld", remote_number(object, name));
    else
        table_add(table, "-");
}

static void print_groups(const json_t *groups)
{
    struct table table = {.columns = 9};
    table_add_row(&table, (const char *[]){"GROUP", "SLOTS", "SERVER", "ROLE", "STATE", "KEYS",
                                           "PID", "NODE", ""});
    size_t group_index, index;
    json_t *group, *server;
    json_array_foreach (groups, group_index, group) {
        json_array_foreach (json_object_get(group, "servers"), index, server) {
            add_number(&table, group, "id");
            if (index == 0)
                table_add(&table, "%s", slot_ranges_describe(json_object_get(group, "slots")).text);
            else
                table_add(&table, "%s", "");
            table_add(&table, "%s", remote_text(server, "redis"));
            table_add(&table, "%s", remote_text(server, "role"));
            table_add(&table, "%s", remote_text(server, "state"));
            add_number(&table, server, "keys");
            add_number(&table, server, "redis_pid");
            const char *node = remote_flag(server, "stock") ? "stock" : remote_text(server, "node");
            table_add(&table, "%s%s", *node ? node : "-",
                      *node && !remote_number(server, "node_pid") ? " (silent)" : "");
            table_add(&table, "%s", remote_text(server, "detail"));
        }
    }
    table_finish(&table);
}

static void print_group_notes(const json_t *groups)
{
    size_t index;
    json_t *group;
    json_array_foreach (groups, index, group) {
        long long id = remote_number(group, "id");
        if (strcmp(remote_text(group, "protection"), "unprotected") == 0)
            terminal_line(stdout, "Group %lld is unprotected: no replica is in sync.", id);
        if (*remote_text(group, "failover"))
            terminal_line(stdout, "Group %lld is failing over.", id);
        else if (*remote_text(group, "detail"))
            terminal_line(stdout, "Group %lld has not failed over: %s.", id,
                          remote_text(group, "detail"));
    }
}

static void print_moves(const json_t *moves)
{
    struct table table = {.columns = 9};
    table_add_row(&table, (const char *[]){"MOVE", "FROM", "TO", "SLOTS", "STEP", "KEYS", "SIZE",
                                           "LEFT", ""});
    size_t index;
    json_t *move;
    json_array_foreach (moves, index, move) {
        const json_t *bytes = json_object_get(move, "bytes"),
                     *left = json_object_get(move, "left_ms");
        add_number(&table, move, "id");
        add_number(&table, move, "from");
        add_number(&table, move, "to");
        table_add(&table, "%s", slot_ranges_describe(json_object_get(move, "slots")).text);
        table_add(&table, "%s", remote_text(move, "step"));
        add_number(&table, move, "keys");
        table_add(&table, "%s",
                  json_is_integer(bytes) ? terminal_size(json_integer_value(bytes)).text : "-");
        table_add(&table, "%s",
                  json_is_integer(left) ? terminal_duration(json_integer_value(left)).text : "-");
        table_add(&table, "%s", remote_text(move, "problem"));
    }
    table_finish(&table);
    putchar('\n');
}

/* Only if some group has an unusual one. */
static void print_weights(const json_t *groups)
{
    bool usual = true;
    size_t index;
    json_t *group;
    json_array_foreach (groups, index, group)
        usual &= !json_object_get(group, "weight") ||
                 remote_number(group, "weight") == TOPOLOGY_USUAL_WEIGHT;
    if (usual)
        return;
    struct table table = {.columns = 2};
    table_add_row(&table, (const char *[]){"GROUP", "WEIGHT"});
    json_array_foreach (groups, index, group) {
        add_number(&table, group, "id");
        add_number(&table, group, "weight");
    }
    table_finish(&table);
    putchar('\n');
}

static void print_proxies(const json_t *status)
{
    const json_t *proxies = json_object_get(status, "proxies");
    if (json_array_size(proxies) == 0) {
        puts(*remote_text(status, "store_error") ? "The store lists no proxy, though some may run."
                                                 : "No proxy is running.");
        return;
    }
    struct table table = {.columns = 3};
    table_add_row(&table, (const char *[]){"PROXY", "EPOCH", "PID"});
    size_t index;
    json_t *proxy;
    json_array_foreach (proxies, index, proxy) {
        table_add(&table, "%s", remote_text(proxy, "addr"));
        add_number(&table, proxy, "epoch");
        add_number(&table, proxy, "pid");
    }
    table_finish(&table);
}

static void print_dashboards(const json_t *dashboards)
{
    struct table table = {.columns = 3};
    table_add_row(&table, (const char *[]){"DASHBOARD", "ROLE", "PID"});
    size_t index;
    json_t *dashboard;
    json_array_foreach (dashboards, index, dashboard) {
        table_add(&table, "%s", remote_text(dashboard, "url"));
        table_add(&table, "%s", remote_flag(dashboard, "leader") ? "leader" : "standby");
        add_number(&table, dashboard, "pid");
    }
    table_finish(&table);
}

/* The status's `healthy` speaks only of the servers. */
static void print_headline(const json_t *status)
{
    bool has_proxy = json_array_size(json_object_get(status, "proxies")) > 0;
    const char *store_error = remote_text(status, "store_error");
    const char *verdict = has_proxy && !*store_error ? "is healthy" : "NEEDS ATTENTION";
    terminal_line(stdout, "The cluster %s: %s mode, epoch %lld%s%s%s.",
                  remote_flag(status, "healthy") ? verdict : "is NOT healthy",
                  remote_text(status, "mode"), remote_number(status, "epoch"),
                  has_proxy || *store_error ? "" : "; no proxy is running",
                  *store_error ? "; store error: " : "", store_error);
}

static void print_mode_notes(const json_t *status)
{
    const json_t *progress = json_object_get(status, "switch");
    const char *detail = remote_text(progress, "detail");
    if (json_is_object(progress))
        terminal_line(stdout, "A switch of mode is %s, and leads to %s mode%s%s.",
                      remote_text(progress, "step"), remote_text(progress, "to"),
                      *detail ? ": " : "", detail);
    if (*remote_text(status, "bus_error"))
        terminal_line(stdout, "On the bus, %s.", remote_text(status, "bus_error"));
}

static void print_status(const json_t *status)
{
    print_headline(status);
    print_mode_notes(status);
    putchar('\n');
    print_groups(json_object_get(status, "groups"));
    print_group_notes(json_object_get(status, "groups"));
    putchar('\n');
    print_weights(json_object_get(status, "groups"));
    if (json_array_size(json_object_get(status, "moves")) > 0)
        print_moves(json_object_get(status, "moves"));
    print_proxies(status);
    putchar('\n');
    print_dashboards(json_object_get(status, "dashboards"));
}

/* Only the leader knows how far the moves have got. Without it, they are shown as they are. */
static void add_progress(struct remote *remote, json_t *status)
{
    const json_t *first = json_array_get(json_object_get(status, "moves"), 0);
    if (!first || json_is_integer(json_object_get(first, "keys")))
        return;
    struct error ignored;
    json_t *answer = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/moves", NULL, &ignored);
    if (answer && remote_number(answer, "epoch") == remote_number(status, "epoch"))
        json_object_set(status, "moves", json_object_get(answer, "moves"));
    json_decref(answer);
}

bool run_status(const struct arguments *arguments, struct error *error)
{
    struct remote remote;
    json_t *status = NULL;
    if (remote_open(&remote, arguments, error))
        status = remote_call(&remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
    add_progress(&remote, status);
    remote_close(&remote);
    if (!status)
        return false;

    bool valid = json_is_array(json_object_get(status, "groups"));
    if (!valid)
        error_format(error, "the answer is not a Keyway dashboard's status; check the URL");
    else if (arguments->options[OPTION_JSON])
        terminal_json(status);
    else
        print_status(status);
    json_decref(status);
    return valid && terminal_flush(error);
}
