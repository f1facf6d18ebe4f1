#include "proxy/pubsub/inlet.h"

#include <limits.h>
#include <sys/param.h>

#include "proxy/pubsub/herald.h"
#include "proxy/pubsub/topics.h"

#define BACKLOG_LIMIT (64 * MIB)

/* What the server's keys of a slot are, at the place that the inlet has reached in its messages. */
enum role {
    ROLE_ORIGINALS,
    ROLE_COPIES,
    ROLE_EXPIRING, /* copies that are being given their true deadlines */
};

struct keyspace_event {
    int database;
    struct slice key, name;
};

static const struct topology *topology_of(const struct inlet *inlet)
{
    return inlet->station->router.topology;
}

static void set_role(struct inlet *inlet, unsigned slot, enum role role)
{
    if (!inlet->roles && role != ROLE_ORIGINALS)
        inlet->roles = memory_new(SLOT_COUNT, sizeof(*inlet->roles));
    if (inlet->roles)
        inlet->roles[slot] = role;
}

/* The channel is `__keyspace@DATABASE__:KEY` or `__keyevent@DATABASE__:NAME`. */
static bool read_event(struct reply push, struct keyspace_event *event)
{
    struct slice channel = reply_at(push.elements, push.number - 2).text;
    bool is_by_key = slice_begins_with(channel, slice_of("__keyspace@"));
    if (!is_by_key && !slice_begins_with(channel, slice_of("__keyevent@")))
        return false;
    const char *digits = channel.data + strlen("__keyspace@"), *end = channel.data + channel.length;
    const char *stop = memmem(digits, end - digits, "__:", strlen("__:"));
    int64_t database;
    if (!stop || !slice_to_integer((struct slice){digits, stop - digits}, &database) ||
        database < 0 || database > INT_MAX)
        return false;
    const char *rest = stop + strlen("__:");
    struct slice subject = {rest, end - rest};
    struct slice message = reply_at(push.elements, push.number - 1).text;
    *event = (struct keyspace_event){(int)database, is_by_key ? subject : message,
                                     is_by_key ? message : subject};
    return true;
}

bool inlet_is_keyspace_event(struct reply push)
{
    struct keyspace_event event;
    return push.number >= 3 && read_event(push, &event);
}

static bool is_about_copy(const struct inlet *inlet, struct reply push)
{
    struct keyspace_event event;
    if (!inlet->roles || push.number < 3 || !read_event(push, &event))
        return false;
    enum role role = inlet->roles[router_slot(&inlet->station->router, event.database, event.key)];
    return role == ROLE_COPIES ||
           (role == ROLE_EXPIRING && !slice_equal(event.name, slice_of("expired")));
}

static bool read_notice(struct reply push, struct notice *notice)
{
    struct reply word, channel;
    return reply_next(&push.elements, &word) && slice_equal(word.text, slice_of("smessage")) &&
           reply_next(&push.elements, &channel) &&
           slice_equal(channel.text, slice_of(NOTICE_CHANNEL)) &&
           notice_read(reply_at(push.elements, 0).text, notice);
}

static void pass_on(struct inlet *inlet, struct buffer *buffer, struct reply push)
{
    inlet->is_waiting = read_notice(push, &inlet->notice);
    if (inlet->is_waiting && inlet->notice.kind == NOTICE_LEAVING)
        inlet->left_hold = MAX(inlet->left_hold, inlet->notice.hold);
    if (!inlet->is_waiting && !is_about_copy(inlet, push))
        topics_deliver(inlet->station, buffer, push);
}

/* A former master is soon made a replica, so there the herald begins the repeating. */
static bool is_repeated(struct inlet *inlet, struct reply push)
{
    uint64_t epoch;
    if ((inlet->is_repeating || inlet->leaving_since) && herald_read(push, &epoch)) {
        if (inlet->leaving_since && epoch > inlet->leaving_since)
            inlet->is_repeating = true;
        else if (epoch > inlet->successor_since)
            inlet->is_repeating = false;
    }
    return inlet->is_repeating;
}

bool inlet_take(struct inlet *inlet, struct buffer *buffer, struct reply push)
{
    if (is_repeated(inlet, push))
        return false;
    if (inlet->backlog.length + push.wire.length > BACKLOG_LIMIT)
        inlet_flush(inlet);
    if (!inlet->is_waiting && !inlet->is_deferring) {
        pass_on(inlet, buffer, push);
        return inlet->is_waiting;
    }
    rope_copy(station_pool(inlet->station), &inlet->backlog, push.wire);
    struct notice notice;
    bool is_notice = read_notice(push, &notice);
    if (is_notice && notice.kind == NOTICE_LEAVING)
        inlet->leaving_hold = MAX(inlet->leaving_hold, notice.hold);
    return is_notice;
}

static bool has_hold_ended(const struct inlet *inlet)
{
    const struct topology *topology = topology_of(inlet);
    for (size_t index = 0; index < topology->move_count; index++) {
        const struct topology_move *move = &topology->moves[index];
        if (move->step == MOVE_HOLDING && move->since == inlet->notice.hold &&
            move->from == inlet->notice.from)
            return false;
    }
    return topology->epoch > inlet->notice.hold;
}

/* Two inlets cannot wait for each other, as each move leaves before it arrives. */
bool inlet_is_resolved(const struct inlet *inlet, const struct inlet *source)
{
    if (!inlet->is_waiting || !has_hold_ended(inlet))
        return false;
    if (inlet->notice.kind == NOTICE_LEAVING || !source || source->left_hold >= inlet->notice.hold)
        return true;
    /* The source's notice is in its backlog, still on its way, or lost. */
    return source->leaving_hold < inlet->notice.hold &&
           feed_has_caught_up(source->feed, inlet->notice_mark);
}

static void heed_notice(struct inlet *inlet)
{
    const struct topology *topology = topology_of(inlet);
    enum role own = inlet->notice.kind == NOTICE_ARRIVING ? ROLE_EXPIRING : ROLE_ORIGINALS;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (notice_has_slot(&inlet->notice, slot))
            set_role(inlet, slot,
                     topology->groups[topology->owners[slot]].id == inlet->group_id ? own
                                                                                    : ROLE_COPIES);
}

static void pass_backlog_on(struct inlet *inlet)
{
    struct buffer_pool *pool = station_pool(inlet->station);
    struct slice rest = rope_flatten(pool, &inlet->backlog);
    struct reply push;
    while (!inlet->is_waiting && reply_next(&rest, &push))
        pass_on(inlet, inlet->backlog.head->buffer, push);
    rope_drop(pool, &inlet->backlog, inlet->backlog.length - rest.length);
}

void inlet_resume(struct inlet *inlet)
{
    if (has_hold_ended(inlet))
        heed_notice(inlet);
    inlet->is_waiting = false;
    pass_backlog_on(inlet);
}

void inlet_take_over(struct inlet *inlet)
{
    inlet->is_deferring = false;
    pass_backlog_on(inlet);
}

void inlet_drop_backlog(struct inlet *inlet)
{
    rope_clear(station_pool(inlet->station), &inlet->backlog);
}

void inlet_flush(struct inlet *inlet)
{
    inlet_take_over(inlet);
    while (inlet->is_waiting)
        inlet_resume(inlet);
}

void inlet_sync(struct inlet *inlet)
{
    const struct topology *topology = topology_of(inlet);
    free(inlet->roles);
    inlet->roles = NULL;
    if (!topology_has_copies(topology, inlet->group_id))
        return;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (topology_leaves_copies(topology_move_of(topology, slot), inlet->group_id))
            set_role(inlet, slot, ROLE_COPIES);
}

/* During a hold, another proxy may already know of the commit. */
bool inlet_has_only_copies(const struct inlet *inlet, unsigned slot)
{
    const struct topology_move *move = topology_move_of(topology_of(inlet), slot);
    return inlet->roles && inlet->roles[slot] == ROLE_COPIES &&
           topology_leaves_copies(move, inlet->group_id) && move->step != MOVE_HOLDING;
}

bool inlet_takes_shard(const struct inlet *inlet, struct slice channel)
{
    const struct topology *topology = topology_of(inlet);
    return !inlet->is_to_stock ||
           (topology->groups[topology->owners[slot_of_key(channel)]].id == inlet->group_id &&
            !slice_equal(channel, slice_of(NOTICE_CHANNEL)));
}

void inlet_free(struct inlet *inlet)
{
    inlet_drop_backlog(inlet);
    echoes_clear(&inlet->echoes);
    if (inlet->twin)
        inlet->twin->twin = NULL;
    free(inlet->roles);
    free(inlet);
}
