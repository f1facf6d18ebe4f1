#include "proxy/pubsub/hub.h"

#include "common/log.h"
#include "common/timer.h"
#include "proxy/pubsub/chorus.h"
#include "proxy/pubsub/crossing.h"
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
    struct lineup lineup;
    struct chorus chorus;
    uint64_t mark;
    uint64_t feed_mark;     /* placed when there last was a new feed */
    uint64_t topology_mark; /* placed when there last was a new topology */
    struct event *notice_timer;
    STAILQ_HEAD(, hub_wait) waits[HUB_GOALS]; /* in order of mark */
};

static bool has_reached(const struct hub *hub, enum hub_goal goal, uint64_t mark)
{
    for (size_t index = 0; index < hub->lineup.count; index++) {
        const struct inlet *inlet = hub->lineup.inlets[index];
        if (inlet->post == INLET_TWIN && !inlet->crossing_mark)
            continue;
        if (inlet->is_waiting || (inlet->is_deferring && inlet->backlog.length > 0) ||
            !(goal == HUB_IN_FORCE ? feed_is_in_force : feed_has_caught_up)(inlet->feed, mark))
            return false;
    }
    return true;
}

static uint64_t place_mark(struct hub *hub)
{
    hub->mark++;
    for (size_t index = 0; index < hub->lineup.count; index++)
        feed_mark(hub->lineup.inlets[index]->feed, hub->mark);
    return hub->mark;
}

static void advance_inlets(struct hub *hub)
{
    crossing_advance(&hub->lineup);
    bool has_waiting = lineup_advance(&hub->lineup, hub->topology_mark, true);
    /* One that resumes may free an earlier one. */
    for (size_t index = 0; index < hub->lineup.count;) {
        struct inlet *inlet = hub->lineup.inlets[index++];
        if (inlet->is_waiting &&
            inlet_is_resolved(inlet, lineup_find(&hub->lineup, inlet->notice.from))) {
            inlet_resume(inlet);
            index = 0;
        }
    }
    for (size_t index = 0; index < hub->lineup.count; index++) {
        struct inlet *inlet = hub->lineup.inlets[index];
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
    lineup_advance(&hub->lineup, hub->topology_mark, false);
    for (size_t index = 0; index < hub->lineup.count; index++)
        if (hub->lineup.inlets[index]->post == INLET_MASTER)
            inlet_flush(hub->lineup.inlets[index]);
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

static void greet_shards(struct inlet *inlet)
{
    struct station *station = inlet->station;
    if (station->hub->hears_notices && !inlet->is_to_stock && feed_is_connected(inlet->feed))
        ENCODE_COMMAND(station_pool(station), feed_output(inlet->feed), slice_of("SSUBSCRIBE"),
                       slice_of(NOTICE_CHANNEL));
    topics_greet(inlet, TOPIC_SHARD_CHANNEL);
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
        inlet->post == INLET_MASTER && !inlet->is_to_node && inlet->heard_epoch > 0 &&
        topology_find_group(topology, inlet->group_id)->fence > inlet->heard_epoch;
    if ((has_gap && is_serving(inlet)) || has_missed_hold || inlet->has_gap) {
        log_warning("closing subscribers, which may have missed messages from server %s; see its "
                    "log, and its client-output-buffer-limit pubsub",
                    feed_address(feed)->text);
        topics_close_subscribers(station);
    }
    inlet->heard_epoch = topology->epoch;
    inlet->has_gap = false;
    greet_shards(inlet);
    topics_greet(inlet, TOPIC_CHANNEL);
    topics_greet(inlet, TOPIC_PATTERN);
    tracker_greet(station, feed_output(feed));
}

static void on_lost(void *context)
{
    struct station *station = ((struct inlet *)context)->station;
    crossing_note_loss(context);
    tracker_invalidate_all(station);
    advance(station->hub);
}

static void on_redirected(void *context)
{
    beacon_light(&((struct inlet *)context)->station->commons->beacon, NULL);
}

static void on_pushed(void *context, struct buffer *buffer, struct reply push)
{
    struct inlet *inlet = context;
    struct hub *hub = inlet->station->hub;
    struct reply kind;
    struct slice rest = push.elements;
    if (reply_next(&rest, &kind) && slice_equal(kind.text, slice_of("invalidate"))) {
        tracker_invalidate(inlet, reply_at(rest, 0));
    } else if (inlet->is_to_stock && slice_equal(kind.text, slice_of("sunsubscribe"))) {
        /* So a stock node says that a channel's slot has left it. */
        if (topics_has(inlet->station, TOPIC_SHARD_CHANNEL, reply_at(rest, 0).text))
            on_redirected(inlet);
    } else if (crossing_meets_cut(inlet, push)) {
        advance(hub);
    } else if (!crossing_drops(inlet) &&
               !(inlet->is_to_node && chorus_has_heard(&hub->chorus, inlet, push)) &&
               inlet_take(inlet, buffer, push)) {
        inlet->notice_mark = place_mark(hub);
        advance(hub);
    }
}

static const struct feed_handlers feed_handlers = {
    .connected = on_connected,
    .lost = on_lost,
    .pushed = on_pushed,
    .progressed = on_progressed,
    .redirected = on_redirected,
};

struct hub *hub_new(struct station *station)
{
    struct hub *hub = memory_new(1, sizeof(*hub));
    hub->station = station;
    hub->lineup = (struct lineup){.station = station, .handlers = &feed_handlers};
    chorus_init(&hub->chorus, &hub->lineup);
    hub->notice_timer =
        memory_require(evtimer_new(station->relay->loop.base, on_notice_timer, hub));
    for (enum hub_goal goal = 0; goal < HUB_GOALS; goal++)
        STAILQ_INIT(&hub->waits[goal]);
    return hub;
}

void hub_apply(struct hub *hub)
{
    if (!hub->is_open || hub->is_stopped)
        return;
    const struct topology *topology = hub->station->router.topology;
    struct lineup left = lineup_follow(&hub->lineup, topology);
    bool has_succession = hub->lineup.count > topology->group_count;
    if (hub->hears_notices != (topology->move_count > 0 || has_succession)) {
        hub->hears_notices = !hub->hears_notices;
        hub_send_shard(hub, hub->hears_notices ? "SSUBSCRIBE" : "SUNSUBSCRIBE",
                       slice_of(NOTICE_CHANNEL));
    }
    for (size_t index = 0; index < hub->lineup.count; index++)
        if (hub->lineup.inlets[index]->is_to_stock || hub->lineup.inlets[index]->was_to_stock)
            greet_shards(hub->lineup.inlets[index]);
    hub->topology_mark = place_mark(hub);
    if (hub->lineup.has_new_feed)
        hub->feed_mark = hub->topology_mark;
    lineup_clear(&left, true);
    advance(hub);
}

static bool is_ready_for_move(const struct hub *hub, int group_id)
{
    const struct inlet *inlet = lineup_find(&hub->lineup, group_id);
    return !inlet || (inlet->synced_mark == hub->topology_mark &&
                      feed_is_in_force(inlet->feed, hub->topology_mark));
}

bool hub_is_settled(const struct hub *hub)
{
    for (size_t index = 0; index < hub->lineup.count; index++)
        if (hub->lineup.inlets[index]->post != INLET_TWIN &&
            !feed_is_in_force(hub->lineup.inlets[index]->feed, hub->feed_mark))
            return false;
    const struct topology *topology = hub->station->router.topology;
    for (size_t index = 0; index < topology->move_count; index++) {
        const struct topology_move *move = &topology->moves[index];
        if ((move->step == MOVE_COPYING || move->step == MOVE_HOLDING) &&
            !(is_ready_for_move(hub, move->from) && is_ready_for_move(hub, move->to)))
            return false;
    }
    return crossing_is_settled(&hub->lineup);
}

void hub_stop(struct hub *hub)
{
    hub->is_stopped = true;
    lineup_clear(&hub->lineup, false);
    advance(hub);
}

void hub_free(struct hub *hub)
{
    chorus_clear(&hub->chorus);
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
    for (size_t index = 0; index < hub->lineup.count; index++)
        if (address_equal(feed_address(hub->lineup.inlets[index]->feed), address))
            feed_note_return(hub->lineup.inlets[index]->feed);
}

void hub_send(struct hub *hub, const struct slice *words, size_t count)
{
    for (size_t index = 0; index < hub->lineup.count; index++) {
        struct rope *output = feed_output(hub->lineup.inlets[index]->feed);
        if (output)
            encode_strings(station_pool(hub->station), output, words, count);
    }
}

void hub_send_shard(struct hub *hub, const char *command, struct slice channel)
{
    for (size_t index = 0; index < hub->lineup.count; index++) {
        const struct inlet *inlet = hub->lineup.inlets[index];
        if (feed_output(inlet->feed) && inlet_takes_shard(inlet, channel))
            ENCODE_COMMAND(station_pool(hub->station), feed_output(inlet->feed), slice_of(command),
                           channel);
    }
}

uint64_t hub_flush(struct hub *hub)
{
    return place_mark(hub);
}

bool hub_check(const struct hub *hub, struct error *error)
{
    bool hears_any = false;
    for (size_t index = 0; index < hub->lineup.count; index++) {
        const struct feed *feed = hub->lineup.inlets[index]->feed;
        if (feed_refusal(feed) && is_serving(hub->lineup.inlets[index]))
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
