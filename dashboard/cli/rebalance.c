/* keyway rebalance: has the dashboard plan, shows the plan, and waits for its moves. */
#include <string.h>

#include "dashboard/cli/commands.h"
#include "dashboard/cli/table.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/cli/vigil.h"
#include "dashboard/load/measurement.h"
#include "dashboard/plan/slot_set.h"

enum {
    /* Its own measurement may have to wait for another's. */
    PLANNING_PATIENCE_MS = 2 * MEASUREMENT_LIMIT_MS + 10000
};

static void add_load(struct table *table, const char *by, long long load)
{
    if (strcmp(by, "memory") == 0)
        table_add(table, "%s", terminal_size(load).text);
    else
        table_add(table, "%lld%s", load, strcmp(by, "ops") == 0 ? " ops/s" : " slots");
}

static void print_plan(const json_t *plan)
{
    struct table groups = {.columns = 4}, moves = {.columns = 3};
    table_add_row(&groups, (const char *[]){"GROUP", "WEIGHT", "NOW", "PLANNED"});
    size_t index;
    json_t *item;
    json_array_foreach (json_object_get(plan, "groups"), index, item) {
        table_add(&groups, "%lld", remote_number(item, "id"));
        table_add(&groups, "%lld", remote_number(item, "weight"));
        add_load(&groups, remote_text(plan, "by"), remote_number(item, "before"));
        add_load(&groups, remote_text(plan, "by"), remote_number(item, "after"));
    }
    table_finish(&groups);
    putchar('\n');
    if (json_array_size(json_object_get(plan, "moves")) == 0) {
        terminal_line(stdout, "Nothing to move: by %s, the groups are as even as is worthwhile.",
                      remote_text(plan, "by"));
        return;
    }
    table_add_row(&moves, (const char *[]){"FROM", "TO", "SLOTS"});
    json_array_foreach (json_object_get(plan, "moves"), index, item) {
        table_add(&moves, "%lld", remote_number(item, "from"));
        table_add(&moves, "%lld", remote_number(item, "to"));
        table_add(&moves, "%s", slot_ranges_describe(json_object_get(item, "slots")).text);
    }
    table_finish(&moves);
    putchar('\n');
    if (remote_flag(plan, "partial"))
        terminal_line(stdout, "These are as many moves as can be open at once; more will follow.");
    if (remote_flag(plan, "dry_run"))
        terminal_line(stdout, "This was a dry run: nothing was moved.");
}

static json_t *fetch_plan(struct remote *remote, const json_t *body, struct error *error)
{
    static const char path[] = "/api/v1/rebalance";
    int extra_ms = strcmp(remote_text(body, "by"), "slots") == 0 ? 0 : PLANNING_PATIENCE_MS;
    terminal_progress(extra_ms ? "Measuring" : "Planning");
    if (!remote_flag(body, "dry_run"))
        return vigil_call(remote, EVHTTP_REQ_POST, path, body, extra_ms, error);
    remote->extra_ms = extra_ms;
    return remote_call(remote, EVHTTP_REQ_POST, path, body, error);
}

static bool rebalance(struct remote *remote, const json_t *body, bool as_json, struct error *error)
{
    struct vigil_totals totals = {0};
    for (bool more = true; more;) {
        json_t *plan = fetch_plan(remote, body, error);
        if (!plan)
            return false;
        terminal_end_progress();
        if (as_json)
            terminal_json(plan);
        else
            print_plan(plan);
        bool dry_run = remote_flag(body, "dry_run");
        bool done = terminal_flush(error) &&
                    (dry_run || vigil_keep(remote, plan, "moves", VIGIL_DONE, &totals, error));
        more = !dry_run && remote_flag(plan, "partial");
        json_decref(plan);
        if (!done)
            return false;
    }
    terminal_end_progress();
    if (totals.slots > 0 && !as_json)
        vigil_print_totals(&totals, ".");
    return true;
}

bool run_rebalance(const struct arguments *arguments, struct error *error)
{
    const char *by = arguments->options[OPTION_BY] ? arguments->options[OPTION_BY] : "slots";
    if (strcmp(by, "slots") != 0 && strcmp(by, "memory") != 0 && strcmp(by, "ops") != 0)
        return error_set(error, "--by must be slots, memory or ops, not \"%s\"", by);
    json_t *body =
        json_pack("{ss sb}", "by", by, "dry_run", arguments->options[OPTION_DRY_RUN] != NULL);
    struct remote remote;
    bool done = remote_open(&remote, arguments, error) &&
                rebalance(&remote, body, arguments->options[OPTION_JSON], error);
    remote_close(&remote);
    json_decref(body);
    return done;
}
