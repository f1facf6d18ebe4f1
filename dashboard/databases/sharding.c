#include "dashboard/databases/sharding.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/settings/number_set.h"
#include "common/timer.h"
#include "dashboard/databases/census.h"
#include "dashboard/roster.h"

enum {
    PROXY_PATIENCE_MS = 10000,
    PROXY_POLL_MS = 20,
};

struct change {
    struct topology *checked; /* the one to be changed; NULL while no change is under way */
    char *value;
    int64_t databases;             /* that change kind */
    enum sharding_outcome refusal; /* what it means if the edit is refused */
    uint64_t epoch;
    int64_t proxy_deadline_ms;
    struct error doubt; /* why a proxy may still route the old way; empty if none does */
    bool amid_moves;    /* the topology has had a move during the change */
    struct census *census;
    struct roster_query *query;
    sharding_callback *callback;
    void *context;
};

struct sharding {
    struct store *store;
    struct dialer *dialer;
    struct editor *editor;
    struct topology *topology;
    int64_t unsettled; /* databases that have changed kind and not been found in order since */
    struct event *timer;
    struct change change;
};

static int64_t sharded_in(const struct settings *settings)
{
    return settings_number(settings, SETTING_SHARDED_DATABASES);
}

static void clear_change(struct change *change)
{
    topology_release(change->checked);
    free(change->value);
    *change = (struct change){0};
}

static void finish(struct sharding *sharding, enum sharding_outcome outcome, const char *message,
                   json_t *stranded)
{
    struct change *change = &sharding->change;
    change->callback(change->context,
                     &(struct sharding_result){outcome, change->epoch, message, stranded});
    clear_change(change);
}

/* Such as "database 1 holds 3 keys, database 4 holds 1 key". Leaves room for a remedy. */
static void describe_keys(const struct census_result *result, struct error *text)
{
    enum {
        NAMED_LIMIT = 8
    };
    text->text[0] = '\0';
    int64_t left = result->databases;
    for (int named = 0; left && named < NAMED_LIMIT; named++, left &= left - 1) {
        int database = __builtin_ctzll(left);
        error_format(text, "%s%sdatabase %d holds %" PRId64 " key%s", text->text, named ? ", " : "",
                     database, result->keys[database], result->keys[database] == 1 ? "" : "s");
    }
    if (left)
        error_format(text, "%s (and %d more)", text->text, __builtin_popcountll(left));
}

static void on_searched(void *context, const struct census_result *result)
{
    struct sharding *sharding = context;
    struct change *change = &sharding->change;
    change->census = NULL;
    /* A move's copies look like stranded keys, and the remedy for those would harm it. */
    struct census_result nothing = {.listed = result->listed, .failure = {"slots are moving"}};
    if (change->amid_moves) {
        json_array_clear(nothing.listed);
        result = &nothing;
    }
    const char *doubt = change->doubt.text[0] ? change->doubt.text : result->failure.text;
    if (!*doubt)
        sharding->unsettled = result->databases;
    if (!*doubt && !result->databases) {
        finish(sharding, SHARDING_STORED, NULL, NULL);
        return;
    }

    struct error warning = {0};
    if (result->databases) {
        describe_keys(result, &warning);
        error_format(&warning,
                     "%s that clients cannot reach, written while the setting changed. Nothing "
                     "was deleted: move each to its server with MIGRATE, or delete it. ",
                     warning.text);
    }
    if (*doubt)
        error_format(&warning, "%s%.400s, so keys may be out of reach unnoticed. ", warning.text,
                     doubt);
    error_format(&warning, "%sSet the same value again to repeat the search", warning.text);
    log_warning("sharded-databases is stored as epoch %" PRIu64 ", but %s", change->epoch,
                warning.text);
    finish(sharding, SHARDING_STORED, warning.text, result->listed);
}

static bool proxies_have_applied(const struct roster *roster, uint64_t epoch, struct error *doubt)
{
    if (roster->failure.text[0])
        return error_set(doubt, "the proxies cannot be listed (%s)", roster->failure.text);
    size_t index;
    json_t *proxy;
    json_array_foreach (roster->proxies, index, proxy) {
        if (json_integer_value(json_object_get(proxy, "epoch")) < (json_int_t)epoch)
            return error_set(doubt, "proxy %s has not applied it yet (see that proxy's log)",
                             json_string_value(json_object_get(proxy, "addr")));
    }
    doubt->text[0] = '\0';
    return true;
}

static void on_roster(void *context, const struct roster *roster)
{
    struct sharding *sharding = context;
    struct change *change = &sharding->change;
    change->query = NULL;
    if (!proxies_have_applied(roster, change->epoch, &change->doubt) &&
        clock_now_ms() < change->proxy_deadline_ms)
        timer_start(sharding->timer, PROXY_POLL_MS);
    else
        change->census =
            census_start(store_base(sharding->store), sharding->dialer, sharding->topology,
                         CENSUS_STRANDED_KEYS, sharding->unsettled, on_searched, sharding);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct sharding *sharding = context;
    sharding->change.query = roster_query(sharding->store, on_roster, sharding);
}

static bool has_stock_node(const struct topology *topology)
{
    for (size_t i = 0; i < topology->group_count; i++)
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            if (topology->groups[i].servers[j].is_stock)
                return true;
    return false;
}

static bool check_occasion(const struct topology *topology, struct error *error)
{
    if (has_stock_node(topology))
        return error_set(error,
                         "nothing was changed: a stock cluster node has only database 0, which is "
                         "sharded; replace the stock nodes with keyway-servers first");
    if (topology->switch_step != SWITCH_NONE)
        return error_set(error, "nothing was changed: the cluster is switching its mode; try again "
                                "when that has ended");
    /* A move picks a key by the kind of its database, and its copies would be counted as keys. */
    if (topology->move_count == 0)
        return true;
    return error_set(error, "nothing was changed: sharded-databases cannot change while slots are "
                            "moving; wait until `keyway status` shows no moves, or cancel them");
}

static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    struct change *change = &((struct sharding *)context)->change;
    if (change->databases && !check_occasion(draft, error)) {
        change->refusal = SHARDING_CONFLICT;
        return EDIT_REFUSED;
    }
    if (draft->epoch != change->checked->epoch) {
        change->refusal = SHARDING_UNAVAILABLE;
        error_format(error, "nothing was changed: the topology changed while the databases were "
                            "checked; try again");
        return EDIT_REFUSED;
    }
    if (!change->databases)
        return EDIT_NEEDLESS;
    const char *name = setting_name(SETTING_SHARDED_DATABASES);
    return settings_set(draft->settings, name, change->value, error) ? EDIT_MADE : EDIT_REFUSED;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    struct sharding *sharding = context;
    struct change *change = &sharding->change;
    change->epoch = epoch;
    if (outcome == EDIT_MADE)
        log_info("epoch %" PRIu64 " changes the setting sharded-databases", epoch);

    if (outcome == EDIT_NOT_LEADER) {
        finish(sharding, SHARDING_NOT_LEADER, reason, NULL);
    } else if (outcome == EDIT_FAILED) {
        finish(sharding, SHARDING_UNAVAILABLE, reason, NULL);
    } else if (outcome == EDIT_REFUSED) {
        finish(sharding, change->refusal, reason, NULL);
    } else if (!sharding->unsettled) {
        finish(sharding, SHARDING_STORED, NULL, NULL);
    } else {
        change->proxy_deadline_ms = clock_now_ms() + PROXY_PATIENCE_MS;
        timer_start(sharding->timer, 0);
    }
}

static void on_counted(void *context, const struct census_result *result)
{
    struct sharding *sharding = context;
    sharding->change.census = NULL;
    struct error refusal;
    if (result->failure.text[0]) {
        error_format(&refusal, "nothing was changed: %s; try again once it is up",
                     result->failure.text);
        finish(sharding, SHARDING_UNAVAILABLE, refusal.text, NULL);
    } else if (result->databases) {
        describe_keys(result, &refusal);
        error_format(&refusal,
                     "nothing was changed: %s, and only an empty database can change between "
                     "sharded and whole; empty it with FLUSHDB, or use another database",
                     refusal.text);
        finish(sharding, SHARDING_CONFLICT, refusal.text, NULL);
    } else {
        editor_submit(sharding->editor, edit, on_edited, sharding);
    }
}

void sharding_change(struct sharding *sharding, const char *value, sharding_callback *callback,
                     void *context)
{
    struct change *change = &sharding->change;
    if (change->checked) {
        callback(context, &(struct sharding_result){
                              .outcome = SHARDING_UNAVAILABLE,
                              .message = "nothing was changed: another change of sharded-databases "
                                         "is under way; try again shortly"});
        return;
    }
    change->checked = topology_retain(sharding->topology);
    change->value = memory_copy_text(value);
    change->amid_moves = sharding->topology->move_count > 0;
    change->refusal = SHARDING_INVALID;
    change->callback = callback;
    change->context = context;

    struct error error;
    struct settings *wanted = settings_new(SCOPE_CLUSTER);
    bool valid = settings_set(wanted, setting_name(SETTING_SHARDED_DATABASES), value, &error);
    change->databases = sharded_in(wanted) ^ sharded_in(change->checked->settings);
    settings_free(wanted);
    if (!valid)
        finish(sharding, SHARDING_INVALID, error.text, NULL);
    else if (!change->databases)
        editor_submit(sharding->editor, edit, on_edited, sharding);
    else if (!check_occasion(change->checked, &error))
        finish(sharding, SHARDING_CONFLICT, error.text, NULL);
    else
        change->census =
            census_start(store_base(sharding->store), sharding->dialer, change->checked,
                         CENSUS_ALL_KEYS, change->databases, on_counted, sharding);
}

void sharding_set_topology(struct sharding *sharding, struct topology *topology)
{
    if (sharding->change.checked && topology->last_move != sharding->change.checked->last_move)
        sharding->change.amid_moves = true;
    if (sharding->topology)
        sharding->unsettled |=
            sharded_in(sharding->topology->settings) ^ sharded_in(topology->settings);
    topology_release(sharding->topology);
    sharding->topology = topology_retain(topology);
}

struct sharding *sharding_new(struct store *store, struct dialer *dialer, struct editor *editor)
{
    struct sharding *sharding = memory_new(1, sizeof(*sharding));
    sharding->store = store;
    sharding->dialer = dialer;
    sharding->editor = editor;
    sharding->timer = memory_require(evtimer_new(store_base(store), on_timer, sharding));
    return sharding;
}

void sharding_free(struct sharding *sharding)
{
    struct change *change = &sharding->change;
    if (change->epoch) {
        char *databases = number_set_format(sharding->unsettled);
        log_warning("stopping before the search for keys that epoch %" PRIu64 " put out of reach; "
                    "check the databases %s on each master",
                    change->epoch, databases);
        free(databases);
    }
    if (change->census)
        census_cancel(change->census);
    if (change->query)
        roster_cancel(change->query);
    clear_change(change);
    event_free(sharding->timer);
    topology_release(sharding->topology);
    free(sharding);
}
