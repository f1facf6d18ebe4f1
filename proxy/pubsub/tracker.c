#include "proxy/pubsub/tracker.h"

#include "common/scratch.h"
#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/inlet.h"
#include "proxy/pubsub/invalidation.h"

enum {
    /* A longer key counts as several towards max-tracked-keys. */
    KEY_UNIT = 256,
    SEVERAL_SLOTS = SLOT_COUNT,
};

struct tracked_key {
    struct slice name;
    struct tracking **readers;
    size_t count;
    unsigned slot; /* in which it was read; a name may be in several databases */
};

struct tracker {
    struct slice_map keys;
    size_t load; /* readers of keys, by which max-tracked-keys is reckoned */
    LIST_HEAD(tracking_list, tracking) readers, listeners; /* in default mode; with BCAST */
    bool has_unnamed_reads;
};

struct prefix_search {
    struct station *station;
    struct tracking *tracking;
    struct reply keys;
};

struct tracker *tracker_new(void)
{
    return memory_new(1, sizeof(struct tracker));
}

static void release(struct tracking *tracking)
{
    if (--tracking->references == 0)
        free(tracking);
}

static void free_key(void *item)
{
    struct tracked_key *key = item;
    for (size_t index = 0; index < key->count; index++)
        release(key->readers[index]);
    free(key->readers);
    free(key);
}

static void forget_keys(struct tracker *tracker)
{
    slice_map_clear(&tracker->keys, free_key);
    tracker->load = 0;
}

void tracker_free(struct tracker *tracker)
{
    free(tracker);
}

static bool is_idle(const struct tracker *tracker)
{
    return LIST_EMPTY(&tracker->readers) && LIST_EMPTY(&tracker->listeners);
}

#define TRACKING_WORDS(...) slice_of("CLIENT"), slice_of("TRACKING"), __VA_ARGS__
#define START_WORDS TRACKING_WORDS(slice_of("ON"), slice_of("BCAST"))

struct tracking *tracker_begin(struct station *station, struct client *client, bool is_broadcast)
{
    struct tracker *tracker = station->tracker;
    hub_open(station->hub);
    if (is_idle(tracker))
        hub_send(station->hub, (struct slice[]){START_WORDS}, 4);
    struct tracking *tracking = memory_new(1, sizeof(*tracking));
    *tracking = (struct tracking){.client = client, .references = 1, .is_broadcast = is_broadcast};
    LIST_INSERT_HEAD(is_broadcast ? &tracker->listeners : &tracker->readers, tracking, link);
    session_of(client)->tracking = tracking;
    session_of(client)->modes |= SESSION_TRACKING;
    return tracking;
}

void tracker_end(struct station *station, struct client *client)
{
    struct session *session = session_of(client);
    struct tracking *tracking = session->tracking;
    if (!tracking)
        return;
    session->tracking = NULL;
    session->modes &= ~SESSION_TRACKING;
    tracking->client = NULL;
    slice_map_clear(&tracking->prefixes, free);
    LIST_REMOVE(tracking, link);
    release(tracking);
    if (LIST_EMPTY(&station->tracker->readers))
        forget_keys(station->tracker);
    if (is_idle(station->tracker)) {
        hub_send(station->hub, (struct slice[]){TRACKING_WORDS(slice_of("OFF"))}, 3);
        hub_flush(station->hub);
    }
}

/* A read that is still open may be newer than what the client is told now. Where the telling can
 * overtake the reply, the client would keep that value, so it must be told again next time. */
static bool may_overtake(const struct tracking *tracking)
{
    const struct client *client = tracking->client;
    return client->open_count > 0 && (tracking->redirect || client->wait);
}

void tracker_flush(struct station *station, struct tracking *tracking)
{
    if (!tracking->is_in_force)
        return;
    /* FLUSHALL comes from every master, and once is enough. */
    if (tracking->was_flushed && !tracking->has_read && !tracking->is_broadcast &&
        !tracking->redirect)
        return;
    tracking->was_flushed = true;
    tracking->has_read = tracking->has_read_unnamed =
        !tracking->is_broadcast && may_overtake(tracking);
    station->tracker->has_unnamed_reads |= tracking->has_read_unnamed;
    invalidation_send(station, tracking, NULL);
}

static void flush_readers(struct station *station)
{
    forget_keys(station->tracker);
    struct tracking *tracking;
    LIST_FOREACH (tracking, &station->tracker->readers, link)
        tracker_flush(station, tracking);
}

void tracker_invalidate_all(struct station *station)
{
    flush_readers(station);
    struct tracking *tracking;
    LIST_FOREACH (tracking, &station->tracker->listeners, link)
        tracker_flush(station, tracking);
}

static size_t weight_of(struct slice name)
{
    return 1 + name.length / KEY_UNIT;
}

static void add_reader(struct tracker *tracker, struct slice name, unsigned slot,
                       struct tracking *tracking)
{
    struct tracked_key *key = slice_map_find(&tracker->keys, name);
    if (!key) {
        key = slice_map_add(&tracker->keys, name, sizeof(*key));
        key->slot = slot;
    } else if (key->slot != slot) {
        key->slot = SEVERAL_SLOTS;
    }
    for (size_t index = key->count; index-- > 0;) {
        struct tracking *reader = key->readers[index];
        if (reader == tracking)
            return;
        if (!reader->client) {
            key->readers[index] = key->readers[--key->count];
            tracker->load -= weight_of(name);
            release(reader);
        }
    }
    if ((key->count & (key->count - 1)) == 0)
        key->readers = memory_resize(key->readers, 2 * key->count + 1, sizeof(struct tracking *));
    key->readers[key->count++] = tracking;
    tracking->references++;
    tracker->load += weight_of(name);
}

static bool is_script(const struct command *command)
{
    return command->flags & COMMAND_RAW_ERRORS;
}

void tracker_note_call(const struct invocation *invocation)
{
    struct station *station = invocation->station;
    struct tracker *tracker = station->tracker;
    struct tracking *tracking = invocation_session(invocation)->tracking;
    const struct command *command = invocation->command;
    const struct call *call = invocation->call;
    if (tracking->is_broadcast || !(command->flags & COMMAND_READONLY || is_script(command)) ||
        (tracking->has_caching_flag ? tracking->is_opt_out : tracking->is_opt_in))
        return;
    size_t limit = settings_number(station->commons->settings, SETTING_MAX_TRACKED_KEYS);
    if (tracker->load >= limit)
        flush_readers(station);
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++) {
        for (size_t index = 0; index < range->count; index++) {
            struct slice name = call->arguments[range->first + index * range->step];
            add_reader(tracker, name,
                       router_slot(&station->router, invocation->dialect.database, name), tracking);
        }
    }
    tracking->has_read = true;
    tracking->has_read_unnamed |=
        (is_script(command) && keys.range_count == 0) || command->flags & COMMAND_UNLISTED_KEYS;
    tracker->has_unnamed_reads |= tracking->has_read_unnamed;
}

void tracker_note_command(struct session *session, const struct command *command)
{
    bool is_about_client = command && strncmp(command->name, "client|", strlen("client|")) == 0;
    if (session->tracking && !session->transaction && !is_about_client)
        session->tracking->has_caching_flag = false;
}

static bool has_one_in_force(const struct tracking_list *list)
{
    const struct tracking *tracking;
    LIST_FOREACH (tracking, list, link)
        if (tracking->is_in_force)
            return true;
    return false;
}

/* Whatever was read from that server until now may have changed unseen. */
static void on_feed_in_force(void *context)
{
    tracker_invalidate_all(context);
}

void tracker_greet(struct station *station, struct rope *output)
{
    if (is_idle(station->tracker))
        return;
    ENCODE_COMMAND(station_pool(station), output, START_WORDS);
    if (has_one_in_force(&station->tracker->readers) ||
        has_one_in_force(&station->tracker->listeners))
        hub_wait(station->hub, HUB_IN_FORCE, on_feed_in_force, station);
}

static void tell_readers(const struct inlet *inlet, struct reply name)
{
    struct station *station = inlet->station;
    struct tracker *tracker = station->tracker;
    struct tracked_key *key = slice_map_find(&tracker->keys, name.text);
    if (!key || (key->slot != SEVERAL_SLOTS && inlet_has_only_copies(inlet, key->slot)))
        return;
    slice_map_remove(&tracker->keys, key);
    tracker->load -= key->count * weight_of(key->name);
    for (size_t index = 0; index < key->count; index++) {
        struct tracking *tracking = key->readers[index];
        if (!tracking->client)
            continue;
        if (may_overtake(tracking))
            add_reader(tracker, name.text, key->slot, tracking);
        struct rope keys = {0};
        ENCODE_COMMAND(station_pool(station), &keys, name.text);
        invalidation_send(station, tracking, &keys);
    }
    free_key(key);
}

static bool is_scratch(struct slice name)
{
    return scratch_is_named_in(name);
}

static void tell_of_prefix(void *item, void *context)
{
    const struct prefix_search *search = context;
    struct buffer_pool *pool = station_pool(search->station);
    struct rope names = {0}, keys = {0};
    int64_t count = 0;
    struct reply name;
    for (struct slice rest = search->keys.elements; reply_next(&rest, &name);) {
        if (slice_begins_with(name.text, *(struct slice *)item) && !is_scratch(name.text)) {
            rope_copy(pool, &names, name.wire);
            count++;
        }
    }
    if (count == 0)
        return;
    encode_header(pool, &keys, '*', count);
    rope_move(pool, &keys, &names, names.length);
    invalidation_send(search->station, search->tracking, &keys);
}

void tracker_invalidate(const struct inlet *inlet, struct reply keys)
{
    struct station *station = inlet->station;
    struct tracker *tracker = station->tracker;
    if (keys.type != '*') {
        tracker_invalidate_all(station);
        return;
    }
    struct reply name;
    for (struct slice rest = keys.elements; tracker->keys.count > 0 && reply_next(&rest, &name);)
        tell_readers(inlet, name);
    struct tracking *tracking;
    LIST_FOREACH (tracking, &tracker->listeners, link)
        slice_map_each(&tracking->prefixes, tell_of_prefix,
                       &(struct prefix_search){station, tracking, keys});
    if (!tracker->has_unnamed_reads)
        return;
    tracker->has_unnamed_reads = false;
    LIST_FOREACH (tracking, &tracker->readers, link)
        if (tracking->has_read_unnamed)
            tracker_flush(station, tracking);
}

bool tracker_outlasts(const struct topology *before, const struct topology *after)
{
    for (size_t index = 0; index < before->group_count; index++) {
        const struct topology_group *was = &before->groups[index];
        const struct topology_group *now = topology_find_group(after, was->id);
        if (now ? !address_equal(topology_master(was), topology_master(now)) : was->has_slots)
            return false;
    }
    return before->lineage == after->lineage &&
           settings_number(before->settings, SETTING_SHARDED_DATABASES) ==
               settings_number(after->settings, SETTING_SHARDED_DATABASES);
}
