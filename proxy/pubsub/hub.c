#include "proxy/pubsub/hub.h"

#include "common/log.h"
#include "common/timer.h"
#include "proxy/pubsub/inlet.h"
#include "proxy/pubsub/topics.h"
#include "proxy/pubsub/tracker.h"

enum {
    NOTICE_WAIT_MS = 3000 /* longer than a hold lasts while the store can be reached */
};

struct hub_wait {
    uint64_t mark;
    void (*reached)(void *context);
    void *context;
    STAILQ_ENTRY(hub_wait) link;
};

struct hub {
    struct station *station;
    bool is_open, is_stopped;
    bool hears_notices;
    bool has_new_feed;     /* by the topology that is being applied */
    struct inlet **inlets; /* the masters' first; a planned failover adds one */
    size_t inlet_count;
    uint64_t mark;
    uint64_t feed_mark;     /* placed when there last was a new feed */
    uint64_t topology_mark; /* placed when there last was a new topology */
    struct event *notice_timer;
    STAILQ_HEAD(, hub_wait) waits[HUB_GOALS]; /* in order of mark */
};

static bool has_reached(const struct hub *hub, enum hub_goal goal, uint64_t mark)
{
    for (size_t index = 0; index < hub->inlet_count; index++) {
        const struct inlet *inlet = hub->inlets[index];
        if (inlet->is_waiting || (inlet->is_deferring && inlet->backlog.length > 0) ||
            !(goal == HUB_IN_FORCE ? feed_is_in_force : feed_has_caught_up)(inlet->feed, mark))
            return false;
    }
    return true;
}

static uint64_t place_mark(struct hub *hub)
{
    hub->mark++;
    for (size_t index = 0; index < hub->inlet_count; index++)
        feed_mark(hub->inlets[index]->feed, hub->mark);
    return hub->mark;
}

static const struct inlet *find_inlet(const struct hub *hub, int group_id)
{
    for (size_t index = 0; index < hub->inlet_count; index++)
        if (hub->inlets[index]->group_id == group_id)
            return hub->inlets[index];
    return NULL;
}

static void retire_inlet(struct hub *hub, struct inlet *inlet)
{
    if (!hub->is_stopped && inlet->post != INLET_SUCCESSOR)
        inlet_flush(inlet);
    feed_retire(inlet->feed);
    inlet_free(inlet);
}

/* Returns whether it is still there. */
static bool awaits_former(struct hub *hub, int group_id, bool is_patient)
{
    for (size_t index = 0; index < hub->inlet_count; index++) {
        struct inlet *inlet = hub->inlets[index];
        if (inlet->post != INLET_FORMER || inlet->group_id != group_id)
            continue;
        if (is_patient && !feed_has_caught_up(inlet->feed, hub->topology_mark))
            return true;
        hub->inlets[index] = hub->inlets[--hub->inlet_count];
        retire_inlet(hub, inlet);
        break;
    }
    return false;
}

/* Returns whether any is unfinished. */
static bool advance_successions(struct hub *hub, bool is_patient)
{
    bool has_unfinished = false;
    for (size_t index = 0; index < hub->inlet_count; index++) {
        struct inlet *inlet = hub->inlets[index];
        if (inlet->post != INLET_MASTER || !inlet->successor_since)
            continue;
        /* All that it repeats was published before the commit. */
        if (!inlet->leaving_since && feed_has_caught_up(inlet->feed, hub->topology_mark))
            inlet->is_repeating = false;
        if (awaits_former(hub, inlet->group_id, is_patient))
            has_unfinished = true;
        else if (inlet->is_deferring)
            inlet_take_over(inlet);
    }
    return has_unfinished;
}

static void advance_inlets(struct hub *hub)
{
    bool has_waiting = advance_successions(hub, true);
    /* One that resumes may free an earlier one. */
    for (size_t index = 0; index < hub->inlet_count;) {
        struct inlet *inlet = hub->inlets[index++];
        if (inlet->is_waiting && inlet_is_resolved(inlet, find_inlet(hub, inlet->notice.from))) {
            inlet_resume(inlet);
            index = 0;
        }
    }
    for (size_t index = 0; index < hub->inlet_count; index++) {
        struct inlet *inlet = hub->inlets[index];
        has_waiting |= inlet->is_waiting;
        if (inlet->is_waiting || inlet->synced_mark == hub->topology_mark ||
            !feed_has_caught_up(inlet->feed, hub->topology_mark))
            continue;
        inlet_sync(inlet);
        inlet->synced_mark = hub->topology_mark;
        if (feed_output(inlet->feed))
            inlet->heard_epoch = hub->station->router.topology->epoch;
    }
    if (!has_waiting)
        evtimer_del(hub->notice_timer);
    else if (!evtimer_pending(hub->notice_timer, NULL))
        timer_start(hub->notice_timer, NOTICE_WAIT_MS);
}

static void advance(struct hub *hub)
{
    advance_inlets(hub);
    for (enum hub_goal goal = 0; goal < HUB_GOALS; goal++) {
        struct hub_wait *first;
        while ((first = STAILQ_FIRST(&hub->waits[goal])) && has_reached(hub, goal, first->mark)) {
            STAILQ_REMOVE_HEAD(&hub->waits[goal], link);
            first->reached(first->context);
            free(first);
        }
    }
}

static void on_notice_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct hub *hub = context;
    advance_successions(hub, false);
    for (size_t index = 0; index < hub->inlet_count; index++)
        if (hub->inlets[index]->post == INLET_MASTER)
            inlet_flush(hub->inlets[index]);
    advance(hub);
}

static void on_progressed(void *context)
{
    advance(((struct inlet *)context)->station->hub);
}

/* Whether a server that its feed cannot hear is serving, and so perhaps publishing. */
static bool is_serving(const struct inlet *inlet)
{
    const struct router *router = &inlet->station->router;
    const struct topology_group *group = topology_find_group(router->topology, inlet->group_id);
    return inlet->post == INLET_MASTER && backend_is_connected(master_main_lane(
                                              router->masters[group - router->topology->groups]));
}

/* A server that was away published nothing. One that dropped the feed, as at its output limit or to
 * fence this proxy, went on; a subscriber learns of such a loss only by the end of its connection.
 */
static void on_connected(void *context, struct feed *feed, bool has_gap)
{
    struct inlet *inlet = context;
    struct station *station = inlet->station;
    const struct topology *topology = station->router.topology;
    bool has_missed_hold =
        inlet->post == INLET_MASTER && inlet->heard_epoch > 0 &&
        topology_find_group(topology, inlet->group_id)->fence > inlet->heard_epoch;
    if ((has_gap && is_serving(inlet)) || has_missed_hold) {
        log_warning("closing subscribers, which may have missed messages from server %s; see its "
                    "log, and its client-output-buffer-limit pubsub",
                    feed_address(feed)->text);
        topics_close_subscribers(station);
    }
    inlet->heard_epoch = topology->epoch;
    if (station->hub->hears_notices)
        ENCODE_COMMAND(station_pool(station), feed_output(feed), slice_of("SSUBSCRIBE"),
                       slice_of(NOTICE_CHANNEL));
    topics_greet(station, feed_output(feed));
    tracker_greet(station, feed_output(feed));
}

static void on_lost(void *context)
{
    tracker_invalidate_all(((struct inlet *)context)->station);
    on_progressed(context);
}

static void on_pushed(void *context, struct buffer *buffer, struct reply push)
{
    struct inlet *inlet = context;
    struct reply kind;
    struct slice rest = push.elements;
    if (reply_next(&rest, &kind) && slice_equal(kind.text, slice_of("invalidate"))) {
        tracker_invalidate(inlet, reply_at(rest, 0));
    } else if (inlet_take(inlet, buffer, push)) {
        inlet->notice_mark = place_mark(inlet->station->hub);
        advance(inlet->station->hub);
    }
}

static const struct feed_handlers feed_handlers = {
    .connected = on_connected,
    .lost = on_lost,
    .pushed = on_pushed,
    .progressed = on_progressed,
};

struct hub *hub_new(struct station *station)
{
    struct hub *hub = memory_new(1, sizeof(*hub));
    hub->station = station;
    hub->notice_timer =
        memory_require(evtimer_new(station->relay->loop.base, on_notice_timer, hub));
    for (enum hub_goal goal = 0; goal < HUB_GOALS; goal++)
        STAILQ_INIT(&hub->waits[goal]);
    return hub;
}

static struct inlet *take_inlet(struct hub *hub, const struct address *address)
{
    for (size_t index = 0; index < hub->inlet_count; index++) {
        struct inlet *inlet = hub->inlets[index];
        if (inlet->post != INLET_FORMER && address_equal(feed_address(inlet->feed), address)) {
            hub->inlets[index] = hub->inlets[--hub->inlet_count];
            return inlet;
        }
    }
    return NULL;
}

static struct inlet *open_inlet(struct hub *hub, const struct topology_group *group,
                                const struct address *address, bool is_early)
{
    struct inlet *inlet = memory_new(1, sizeof(*inlet));
    inlet->station = hub->station;
    inlet->group_id = group->id;
    inlet->feed = feed_new(hub->station->relay, address, is_early, &feed_handlers, inlet);
    inlet_sync(inlet);
    hub->has_new_feed = true;
    return inlet;
}

/* After a crash the feed does not wait for the promotion, so that it is in force before commands
 * arrive. */
static struct inlet *inlet_for_master(struct hub *hub, const struct topology_group *group)
{
    struct inlet *inlet = take_inlet(hub, topology_master(group));
    if (!inlet)
        inlet = open_inlet(hub, group, topology_master(group),
                           group->promoted_run[0] && find_inlet(hub, group->id));
    inlet->group_id = group->id;
    inlet->post = INLET_MASTER;
    inlet->leaving_since = group->failover == FAILOVER_HOLDING ? group->failover_since : 0;
    inlet->is_repeating &= inlet->successor_since || inlet->leaving_since;
    return inlet;
}

/* The other inlet of a planned failover, or NULL. */
static struct inlet *inlet_beside(struct hub *hub, const struct topology_group *group,
                                  const struct inlet *master)
{
    for (size_t index = 0; master->is_deferring && index < hub->inlet_count; index++) {
        struct inlet *inlet = hub->inlets[index];
        if (inlet->group_id == group->id && inlet->post != INLET_SUCCESSOR &&
            group->failover == FAILOVER_NONE) {
            hub->inlets[index] = hub->inlets[--hub->inlet_count];
            inlet->post = INLET_FORMER;
            return inlet;
        }
    }
    for (size_t index = 1; index < group->server_count; index++) {
        if (!group->servers[index].is_successor)
            continue;
        struct inlet *inlet = take_inlet(hub, &group->servers[index].address);
        if (inlet && inlet->post == INLET_SUCCESSOR &&
            inlet->successor_since == group->failover_since)
            return inlet;
        if (inlet)
            retire_inlet(hub, inlet);
        inlet = open_inlet(hub, group, &group->servers[index].address, true);
        inlet->post = INLET_SUCCESSOR;
        inlet->successor_since = group->failover_since;
        inlet->is_repeating = inlet->is_deferring = true;
        return inlet;
    }
    return NULL;
}

static void retire_inlets(struct hub *hub, struct inlet **inlets, size_t count)
{
    for (size_t index = 0; index < count; index++)
        retire_inlet(hub, inlets[index]);
    free(inlets);
}

void hub_apply(struct hub *hub)
{
    if (!hub->is_open || hub->is_stopped)
        return;
    const struct topology *topology = hub->station->router.topology;
    size_t count = topology->group_count;
    struct inlet **inlets = memory_new(2 * count, sizeof(struct inlet *));
    hub->has_new_feed = false;
    for (size_t index = 0; index < topology->group_count; index++)
        inlets[index] = inlet_for_master(hub, &topology->groups[index]);
    for (size_t index = 0; index < topology->group_count; index++)
        if ((inlets[count] = inlet_beside(hub, &topology->groups[index], inlets[index])))
            count++;
    struct inlet **former = hub->inlets;
    size_t former_count = hub->inlet_count;
    hub->inlets = inlets;
    hub->inlet_count = count;
    if (hub->hears_notices != (topology->move_count > 0 || count > topology->group_count)) {
        hub->hears_notices = !hub->hears_notices;
        struct slice command = slice_of(hub->hears_notices ? "SSUBSCRIBE" : "SUNSUBSCRIBE");
        hub_send(hub, (struct slice[]){command, slice_of(NOTICE_CHANNEL)}, 2);
    }
    hub->topology_mark = place_mark(hub);
    if (hub->has_new_feed)
        hub->feed_mark = hub->topology_mark;
    retire_inlets(hub, former, former_count);
    advance(hub);
}

static bool is_ready_for_move(const struct hub *hub, int group_id)
{
    const struct inlet *inlet = find_inlet(hub, group_id);
    return !inlet || (inlet->synced_mark == hub->topology_mark &&
                      feed_is_in_force(inlet->feed, hub->topology_mark));
}

bool hub_is_settled(const struct hub *hub)
{
    for (size_t index = 0; index < hub->inlet_count; index++)
        if (!feed_is_in_force(hub->inlets[index]->feed, hub->feed_mark))
            return false;
    const struct topology *topology = hub->station->router.topology;
    for (size_t index = 0; index < topology->move_count; index++) {
        const struct topology_move *move = &topology->moves[index];
        if ((move->step == MOVE_COPYING || move->step == MOVE_HOLDING) &&
            !(is_ready_for_move(hub, move->from) && is_ready_for_move(hub, move->to)))
            return false;
    }
    return true;
}

void hub_stop(struct hub *hub)
{
    hub->is_stopped = true;
    retire_inlets(hub, hub->inlets, hub->inlet_count);
    hub->inlets = NULL;
    hub->inlet_count = 0;
    advance(hub);
}

void hub_free(struct hub *hub)
{
    event_free(hub->notice_timer);
    free(hub);
}

void hub_open(struct hub *hub)
{
    if (hub->is_open)
        return;
    hub->is_open = true;
    hub_apply(hub);
}

void hub_note_return(struct hub *hub, const struct address *address)
{
    for (size_t index = 0; index < hub->inlet_count; index++)
        if (address_equal(feed_address(hub->inlets[index]->feed), address))
            feed_note_return(hub->inlets[index]->feed);
}

void hub_send(struct hub *hub, const struct slice *words, size_t count)
{
    for (size_t index = 0; index < hub->inlet_count; index++) {
        struct rope *output = feed_output(hub->inlets[index]->feed);
        if (output)
            encode_strings(station_pool(hub->station), output, words, count);
    }
}

void hub_flush(struct hub *hub)
{
    place_mark(hub);
}

bool hub_check(const struct hub *hub, struct error *error)
{
    bool hears_any = false;
    for (size_t index = 0; index < hub->inlet_count; index++) {
        const struct feed *feed = hub->inlets[index]->feed;
        if (feed_refusal(feed) && is_serving(hub->inlets[index]))
            return error_set(error, "ERR cannot subscribe on server %s (%s)",
                             feed_address(feed)->text, feed_refusal(feed));
        hears_any |= feed_is_available(feed);
    }
    return hears_any ||
           error_set(error, "ERR no server is available to subscribe to; see `keyway status`");
}

void hub_wait(struct hub *hub, enum hub_goal goal, void (*reached)(void *context), void *context)
{
    struct hub_wait *wait = memory_new(1, sizeof(*wait));
    *wait = (struct hub_wait){.mark = place_mark(hub), .reached = reached, .context = context};
    STAILQ_INSERT_TAIL(&hub->waits[goal], wait, link);
    advance(hub);
}
