#include "proxy/pubsub/crossing.h"

#include "common/log.h"
#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/topics.h"

static bool is_on_wrong_side(const struct inlet *master)
{
    return master->is_to_node != crossing_leads_to_nodes(master->station->router.topology);
}

bool crossing_needs_twin(const struct inlet *master, const struct topology *topology)
{
    return is_on_wrong_side(master) || master->cut.text[0] ||
           (topology->mode == TOPOLOGY_PROXIED && topology_switch_is_open(topology));
}

bool crossing_meets_cut(struct inlet *inlet, struct reply push)
{
    if (!inlet->cut.text[0] || push.number != 3 ||
        !slice_equal(reply_at(push.elements, 0).text, slice_of("smessage")) ||
        !slice_equal(reply_at(push.elements, 2).text, slice_of(inlet->cut.text)))
        return false;
    inlet->is_past_cut = true;
    return true;
}

static void call_off(struct inlet *master, struct inlet *twin)
{
    master->cut.text[0] = twin->cut.text[0] = '\0';
    master->is_past_cut = twin->is_past_cut = false;
    twin->crossing_mark = 0;
}

static void give_up_messages(struct inlet *master)
{
    log_warning(
        "closing subscribers, which may have missed messages from %s in the switch of modes",
        feed_address(master->feed)->text);
    topics_close_subscribers(master->station);
}

/* The masters' inlets come first in a lineup. */
static void change_places(struct lineup *lineup, struct inlet *master, struct inlet *twin)
{
    for (size_t index = 0; index < lineup->count; index++) {
        struct inlet **place = &lineup->inlets[index];
        *place = *place == master ? twin : *place == twin ? master : *place;
    }
    call_off(master, twin);
    inlet_flush(master);
    echoes_clear(&master->echoes);
    master->post = INLET_TWIN;
    master->is_deferring = true;
    twin->post = INLET_MASTER;
    twin->heard_epoch = feed_is_connected(twin->feed) ? lineup->station->router.topology->epoch : 0;
    inlet_take_over(twin);
}

static void send_cut(struct inlet *master, struct inlet *twin)
{
    struct station *station = master->station;
    master->cut = twin->cut = scratch_new_token();
    ENCODE_COMMAND(station_pool(station),
                   feed_output(master->is_to_node ? twin->feed : master->feed),
                   slice_of("SPUBLISH"), slice_of(NOTICE_CHANNEL), slice_of(master->cut.text));
    hub_flush(station->hub);
}

/* From `crossing_mark` on, a SUBSCRIBE waits for the twin too. So once the twin is in force at that
 * mark, it has every subscription that a client has been told of. */
static void advance(struct lineup *lineup, struct inlet *master, struct inlet *twin)
{
    if (master->cut.text[0]) {
        if (master->is_past_cut && twin->is_past_cut)
            change_places(lineup, master, twin);
    } else if (!is_on_wrong_side(master)) {
        twin->crossing_mark = 0;
    } else if (!feed_is_connected(master->feed) || !feed_is_available(master->feed)) {
        /* A side that is away while the other serves, as behind a fence, has lost messages. */
        twin->has_gap = master->heard_epoch > 0 && !feed_is_connected(twin->feed);
        if (master->heard_epoch > 0 && !twin->has_gap)
            give_up_messages(master);
        change_places(lineup, master, twin);
    } else if (!twin->crossing_mark) {
        twin->crossing_mark = hub_flush(lineup->station->hub);
        feed_note_return(twin->feed);
    } else if (feed_is_connected(twin->feed) && feed_is_available(twin->feed) &&
               feed_is_in_force(twin->feed, twin->crossing_mark) &&
               feed_is_in_force(master->feed, twin->crossing_mark)) {
        send_cut(master, twin);
    }
}

void crossing_advance(struct lineup *lineup)
{
    const struct topology *topology = lineup->station->router.topology;
    for (size_t index = 0; index < lineup->count && index < topology->group_count; index++) {
        struct inlet *master = lineup->inlets[index];
        if (!master->twin)
            continue;
        advance(lineup, master, master->twin);
        /* The switch may have been undone meanwhile. */
        if (lineup->inlets[index] != master)
            advance(lineup, lineup->inlets[index], master);
        if (!crossing_needs_twin(lineup->inlets[index], topology))
            lineup_retire(lineup, lineup->inlets[index]->twin);
    }
}

void crossing_note_loss(struct inlet *inlet)
{
    if (!inlet->cut.text[0])
        return;
    struct inlet *twin = inlet->post == INLET_TWIN ? inlet : inlet->twin, *master = twin->twin;
    if (master->is_past_cut && inlet == master)
        return;
    if (master->is_past_cut)
        give_up_messages(master);
    inlet_drop_backlog(twin);
    call_off(master, twin);
}

bool crossing_is_settled(const struct lineup *lineup)
{
    for (size_t index = 0; index < lineup->count; index++) {
        const struct inlet *inlet = lineup->inlets[index];
        if (inlet->post == INLET_TWIN && feed_is_available(inlet->feed) &&
            (inlet->cut.text[0] || is_on_wrong_side(inlet->twin)))
            return false;
    }
    return true;
}
