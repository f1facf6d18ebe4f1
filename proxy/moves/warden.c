#include "proxy/moves/warden.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/timer.h"
#include "coord/editor.h"
#include "proxy/moves/hold.h"

enum {
    RETRY_MS = 250
};

struct sighting {
    uint64_t move; /* its id, or 0 */
    int group;     /* a failover's, or 0; a switch has neither */
    uint64_t since;
    int64_t due_ms;
};

struct warden {
    struct store *store;
    struct follower *follower;
    struct editor *editor;
    struct store_call *look;
    struct event *timer;
    bool is_cancelling, has_warned;
    struct sighting *sightings; /* of the holds in the newest topology */
    size_t sighting_count;
};

/* In native mode the nodes hold a move's slots, and see to the end of that. */
static bool is_held_by_proxies(const struct topology *topology, const struct topology_move *move)
{
    return move->step == MOVE_HOLDING && topology->mode == TOPOLOGY_PROXIED;
}

static struct sighting of_move(const struct topology_move *move)
{
    return (struct sighting){.move = move->id, .since = move->since};
}

static struct sighting of_failover(const struct topology_group *group)
{
    return (struct sighting){.group = group->id, .since = group->failover_since};
}

static struct sighting of_switch(const struct topology *topology)
{
    return (struct sighting){.since = topology->switch_since};
}

/* Fills in when the hold is to be cancelled. */
static struct sighting date(const struct warden *warden, struct sighting hold)
{
    for (const struct sighting *seen = warden->sightings;
         (size_t)(seen - warden->sightings) < warden->sighting_count; seen++)
        if (seen->move == hold.move && seen->group == hold.group && seen->since == hold.since)
            return *seen;
    hold.due_ms = clock_now_ms() + HOLD_LIMIT_MS;
    return hold;
}

static bool is_due(const struct warden *warden, struct sighting hold)
{
    return date(warden, hold).due_ms <= clock_now_ms();
}

static void set_timer(struct warden *warden, int64_t least_ms)
{
    int64_t due_ms = INT64_MAX;
    for (size_t index = 0; index < warden->sighting_count; index++)
        due_ms = MIN(due_ms, warden->sightings[index].due_ms);
    if (warden->sighting_count == 0 || warden->is_cancelling)
        evtimer_del(warden->timer);
    else
        timer_start(warden->timer, MAX(due_ms - clock_now_ms(), least_ms));
}

static enum edit_outcome cancel(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    enum edit_outcome outcome = EDIT_NEEDLESS;
    for (size_t index = 0; index < draft->move_count; index++) {
        struct topology_move *move = &draft->moves[index];
        if (is_held_by_proxies(draft, move) && is_due(context, of_move(move))) {
            topology_set_step(draft, move, MOVE_COPYING);
            outcome = EDIT_MADE;
        }
    }
    for (size_t index = 0; index < draft->group_count; index++) {
        struct topology_group *group = &draft->groups[index];
        if (group->failover == FAILOVER_HOLDING && is_due(context, of_failover(group))) {
            topology_set_failover(draft, group, FAILOVER_NONE);
            outcome = EDIT_MADE;
        }
    }
    if (draft->switch_step == SWITCH_HOLDING && is_due(context, of_switch(draft))) {
        topology_abandon_switch(draft, "a proxy cancelled the hold, which had lasted too long");
        outcome = EDIT_MADE;
    }
    return outcome;
}

static void on_cancelled(void *context, enum edit_outcome outcome, uint64_t epoch,
                         const char *reason)
{
    struct warden *warden = context;
    bool has_failed = outcome != EDIT_MADE && outcome != EDIT_NEEDLESS;
    if (outcome == EDIT_MADE)
        log_warning("cancelled a hold of slots after %d ms, in epoch %" PRIu64
                    "; see the leading dashboard's log",
                    HOLD_LIMIT_MS, epoch);
    else if (has_failed && !warden->has_warned)
        log_warning("cannot cancel a hold of slots (%s); they stay held until the store is back",
                    reason);
    if (outcome != EDIT_MADE)
        warden_look(warden);
    warden->has_warned = has_failed;
    warden->is_cancelling = false;
    set_timer(warden, RETRY_MS);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct warden *warden = context;
    for (size_t index = 0; index < warden->sighting_count; index++)
        warden->is_cancelling |= warden->sightings[index].due_ms <= clock_now_ms();
    if (warden->is_cancelling)
        editor_submit(warden->editor, cancel, on_cancelled, warden);
    else
        set_timer(warden, 1);
}

void warden_give_topology(struct warden *warden, const struct topology *topology)
{
    struct sighting *sightings =
        memory_new(topology->move_count + topology->group_count + 1, sizeof(*sightings));
    size_t count = 0;
    for (size_t index = 0; index < topology->move_count; index++)
        if (is_held_by_proxies(topology, &topology->moves[index]))
            sightings[count++] = date(warden, of_move(&topology->moves[index]));
    for (size_t index = 0; index < topology->group_count; index++)
        if (topology->groups[index].failover == FAILOVER_HOLDING)
            sightings[count++] = date(warden, of_failover(&topology->groups[index]));
    if (topology->switch_step == SWITCH_HOLDING)
        sightings[count++] = date(warden, of_switch(topology));
    free(warden->sightings);
    warden->sightings = sightings;
    warden->sighting_count = count;
    set_timer(warden, 0);
}

/* The follower reports a store that cannot be read. */
static void on_looked(void *context, const struct store_result *result)
{
    struct warden *warden = context;
    warden->look = NULL;
    struct error ignored;
    struct topology *topology = follower_examine(warden->follower, result, &ignored);
    if (topology)
        follower_offer(warden->follower, topology);
    topology_release(topology);
}

void warden_look(struct warden *warden)
{
    if (!warden->look)
        warden->look = store_get(warden->store, on_looked, warden);
}

struct warden *warden_new(struct store *store, struct follower *follower)
{
    struct warden *warden = memory_new(1, sizeof(*warden));
    warden->store = store;
    warden->follower = follower;
    warden->editor = editor_new(store, follower);
    editor_set_term(warden->editor, STORE_ANY_TERM);
    warden->timer = memory_require(evtimer_new(store_base(store), on_timer, warden));
    return warden;
}

void warden_free(struct warden *warden)
{
    store_cancel(warden->look);
    editor_free(warden->editor);
    event_free(warden->timer);
    free(warden->sightings);
    free(warden);
}
