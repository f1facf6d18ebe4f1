#include "proxy/pubsub/chorus.h"

#include "common/clock.h"
#include "common/timer.h"
#include "proxy/pubsub/crossing.h"
#include "proxy/pubsub/hub.h"

enum {
    PERIOD_MS = 5000,
    BUS_DELAY_MS = 2000, /* is allowed for a message to reach a node */
};

/* A node that is frozen keeps its debts, since it brings what it owes when it wakes. */
static void on_period_over(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct chorus *chorus = context;
    bool is_pending = false;
    for (size_t index = 0; index < chorus->lineup->count; index++) {
        struct inlet *inlet = chorus->lineup->inlets[index];
        if (feed_is_available(inlet->feed) && feed_is_in_force(inlet->feed, chorus->mark))
            echoes_age(&inlet->echoes);
        is_pending |= echoes_are_pending(&inlet->echoes);
    }
    if (!is_pending)
        return;
    chorus->mark = hub_flush(chorus->lineup->station->hub);
    timer_start(chorus->timer, PERIOD_MS);
}

void chorus_init(struct chorus *chorus, struct lineup *lineup)
{
    *chorus = (struct chorus){.lineup = lineup};
    arc4random_buf(&chorus->secret, sizeof(chorus->secret));
    chorus->timer =
        memory_require(evtimer_new(lineup->station->relay->loop.base, on_period_over, chorus));
}

void chorus_clear(struct chorus *chorus)
{
    event_free(chorus->timer);
}

static bool is_on_the_bus(struct reply push)
{
    struct slice word = reply_at(push.elements, 0).text;
    if (!slice_equal(word, slice_of("message")) && !slice_equal(word, slice_of("pmessage")))
        return false;
    return !inlet_is_keyspace_event(push);
}

/* A new feed may bring messages that were passed on before it was opened, and that it is not known
 * to owe. So at first it leaves them all to the older feeds. In a switch, some are not on the bus.
 */
static bool is_too_new(const struct lineup *lineup, const struct inlet *inlet)
{
    const struct topology *topology = lineup->station->router.topology;
    if (topology->switch_step != SWITCH_NONE || clock_now_ms() - inlet->opened_ms > BUS_DELAY_MS)
        return false;
    for (size_t index = 0; index < lineup->count; index++) {
        const struct inlet *other = lineup->inlets[index];
        if (other->is_to_node && other->opened_ms < inlet->opened_ms &&
            feed_is_connected(other->feed) && feed_is_available(other->feed))
            return true;
    }
    return false;
}

bool chorus_has_heard(struct chorus *chorus, struct inlet *inlet, struct reply push)
{
    const struct lineup *lineup = chorus->lineup;
    if (lineup->count == 1 || !is_on_the_bus(push))
        return false;
    uint64_t hash = slice_hash(chorus->secret, push.wire);
    if (echoes_swallow(&inlet->echoes, hash) || is_too_new(lineup, inlet))
        return true;
    for (size_t index = 0; index < lineup->count; index++) {
        struct inlet *other = lineup->inlets[index];
        if (other != inlet && other->is_to_node && !crossing_drops(other))
            echoes_expect(&other->echoes, hash);
    }
    if (!evtimer_pending(chorus->timer, NULL)) {
        chorus->mark = hub_flush(lineup->station->hub);
        timer_start(chorus->timer, PERIOD_MS);
    }
    return false;
}
