#include "proxy/catalogue/spreader.h"

#include "common/log.h"
#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "common/slice_map.h"
#include "common/timer.h"
#include "proxy/catalogue/keeper.h"
#include "proxy/routing/outlet.h"

enum {
    POLL_MS = 500, /* for a SCRIPT FLUSH through another proxy */
    HASH_LENGTH = 40,
};

/* Of bodies that servers have not answered for yet, with their bookkeeping. */
#define MOST_SPREAD_BYTES (16 * MIB)

struct known {
    struct slice body;
    struct spreader *spreader;
    char hash[HASH_LENGTH]; /* zeroed until a server has told it */
    /* Set by an EVAL that did not spread it, because it was known. The rest is of the last such. */
    bool was_reused;
    int group_id;
    struct dialect dialect;
    struct part_listener listener; /* while it is doubted, and so in no map */
};

struct spreader {
    struct station *station;
    struct slice_map known;
    LIST_HEAD(, spread) spreads;
    size_t known_bytes, spread_bytes;
    bool has_warned;
    uint64_t flush_count;  /* the keeper's, when last heeded */
    int64_t flush_version; /* in the servers' note, when last read */
    struct event *poll_timer;
    struct part_listener poll_listener;
    bool is_polling, has_polled_flush;
};

struct load {
    struct part_listener listener;
    struct spread *spread;
    size_t group;
    bool is_open;
    uint64_t repeated_for; /* the id of the last client for which it was sent another way too */
};

/* One body on its way to every group. */
struct spread {
    struct spreader *spreader;
    struct part_listener note_listener;
    struct topology *topology;
    struct dialect dialect;
    int64_t version;
    bool is_noted;
    size_t unanswered, loaded_count, noted_count;
    struct slice body;
    uint64_t client_id; /* of the last to EVAL it */
    LIST_ENTRY(spread) link;
    struct load loads[];
};

static struct keeper *keeper_of(const struct spreader *spreader)
{
    return spreader->station->commons->keeper;
}

static void learn(struct spreader *spreader, struct slice body, struct dialect dialect,
                  uint64_t client_id);

static struct reply chore_answer(struct request *chore)
{
    return reply_at(rope_flatten(request_pool(chore), &chore->reply), 0);
}

static void on_doubt_answered(struct part_listener *listener, struct request *chore)
{
    struct known *known = CONTAINER_OF(listener, struct known, listener);
    struct spreader *spreader = known->spreader;
    bool is_loaded = reply_at(chore_answer(chore).elements, 0).number == 1;
    request_end_chore(chore);
    spreader->spread_bytes -= sizeof(*known) + known->body.length;
    if (is_loaded && !slice_map_find(&spreader->known, known->body))
        learn(spreader, known->body, known->dialect, 0);
    free(known);
}

/* An EVAL that came after the flush, but before it was noticed, loaded its body on one group only.
 * That group is asked, since a body whose last EVAL came before the flush must stay flushed. */
static void doubt(void *item)
{
    struct known *known = item;
    struct spreader *spreader = known->spreader;
    struct station *station = spreader->station;
    struct backend *lane = NULL;
    struct master *master = router_master_of(&station->router, known->group_id);
    if (known->was_reused && known->hash[0] && spreader->spread_bytes <= MOST_SPREAD_BYTES &&
        master)
        lane = master_lane(master, known->dialect);
    if (!lane || !backend_is_admitting(lane)) {
        free(known);
        return;
    }
    spreader->spread_bytes += sizeof(*known) + known->body.length;
    known->listener.answered = on_doubt_answered;
    ENCODE_COMMAND(station_pool(station), backend_begin(lane), slice_of("SCRIPT"),
                   slice_of("EXISTS"), (struct slice){known->hash, HASH_LENGTH});
    backend_submit(lane, request_start_chore(station->relay, &known->listener));
}

static void heed_flushes(struct spreader *spreader)
{
    uint64_t count = keeper_flush_count(keeper_of(spreader));
    if (count != spreader->flush_count || spreader->has_polled_flush) {
        slice_map_clear(&spreader->known, doubt);
        spreader->known_bytes = 0;
    }
    spreader->has_polled_flush = false;
    spreader->flush_count = count;
}

static void on_polled(struct part_listener *listener, struct request *chore)
{
    struct spreader *spreader = CONTAINER_OF(listener, struct spreader, poll_listener);
    struct stamp flush = notes_stamp(chore_answer(chore));
    request_end_chore(chore);
    spreader->is_polling = false;
    if (flush.state != STAMP_UNREADABLE && flush.version == spreader->flush_version)
        return;
    spreader->flush_version = flush.version;
    /* Nothing is sent from here, since the poll may have failed because the router is stopping. */
    spreader->has_polled_flush = true;
    timer_start(spreader->poll_timer, 0);
}

static void on_poll_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct spreader *spreader = context;
    struct station *station = spreader->station;
    const struct router *router = &station->router;
    struct backend *backend = master_main_lane(router->masters[router_any(router)]);
    heed_flushes(spreader);
    if (spreader->known.count == 0)
        return;
    timer_start(spreader->poll_timer, POLL_MS);
    if (spreader->is_polling || !backend_is_admitting(backend))
        return;
    spreader->is_polling = true;
    notes_encode_read(station_pool(station), backend_begin(backend), router->topology, NOTE_FLUSH);
    backend_submit(backend, request_start_chore(station->relay, &spreader->poll_listener));
}

/* A master that has left the topology is left to the keeper. */
static bool write_note(struct spread *spread, size_t group)
{
    struct station *station = spread->spreader->station;
    const struct router *router = &station->router;
    const struct topology_group *loaded = &spread->topology->groups[group];
    struct master *master = router_master_of(router, loaded->id);
    if (!master ||
        !router_sees_same_data(loaded, topology_find_group(router->topology, loaded->id)))
        return false;
    struct backend *backend = master_lane(master, spread->dialect);
    if (!backend_is_admitting(backend))
        return false;
    struct rope *output = backend_begin(backend);
    notes_encode_add(station_pool(station), output, router->topology, NOTE_SCRIPTS, spread->body);
    notes_encode_version(station_pool(station), output, router->topology, NOTE_STAMP,
                         spread->version);
    struct request *chore = request_start_chore(station->relay, &spread->note_listener);
    chore->further = 1;
    backend_submit(backend, chore);
    return true;
}

static size_t size_of(const struct spread *spread)
{
    return sizeof(*spread) + spread->topology->group_count * sizeof(struct load) +
           spread->body.length;
}

static void count_answer(struct spread *spread)
{
    if (--spread->unanswered > 0)
        return;
    struct spreader *spreader = spread->spreader;
    struct known *known = slice_map_find(&spreader->known, spread->body);
    if (known && spread->loaded_count == 0) {
        spreader->known_bytes -= known->body.length;
        slice_map_remove(&spreader->known, known);
        free(known);
    }
    if (spread->is_noted)
        keeper_note_change(keeper_of(spreader), spread->version,
                           spread->noted_count == spreader->station->router.topology->group_count);
    spreader->spread_bytes -= size_of(spread);
    LIST_REMOVE(spread, link);
    topology_release(spread->topology);
    free((char *)spread->body.data);
    free(spread);
}

static void on_noted(struct part_listener *listener, struct request *chore)
{
    struct spread *spread = CONTAINER_OF(listener, struct spread, note_listener);
    spread->noted_count += !reply_is_error(&chore->reply);
    request_end_chore(chore);
    count_answer(spread);
}

static void on_loaded(struct part_listener *listener, struct request *chore)
{
    struct load *load = CONTAINER_OF(listener, struct load, listener);
    struct spread *spread = load->spread;
    struct spreader *spreader = spread->spreader;
    load->is_open = false;
    bool is_loaded = !reply_is_error(&chore->reply);
    struct known *known = slice_map_find(&spreader->known, spread->body);
    if (known && is_loaded && chore_answer(chore).text.length == HASH_LENGTH)
        memcpy(known->hash, chore_answer(chore).text.data, HASH_LENGTH);
    request_end_chore(chore);
    if (is_loaded) {
        if (spread->loaded_count++ == 0) {
            spread->is_noted = keeper_admits_script(keeper_of(spreader), spread->body.length);
            spread->version = keeper_next_version(keeper_of(spreader));
        }
        if (spread->is_noted)
            spread->unanswered += write_note(spread, load->group);
    }
    count_answer(spread);
}

static struct request *start_load(struct station *station, struct part_listener *listener)
{
    struct request *chore = request_start_chore(station->relay, listener);
    chore->has_trailer = true;
    return chore;
}

static void encode_load(const struct spread *spread, struct rope *output)
{
    ENCODE_COMMAND(station_pool(spread->spreader->station), output, slice_of("SCRIPT"),
                   slice_of("LOAD"), spread->body);
}

static void start_spread(struct station *station, struct slice body, struct dialect dialect,
                         uint64_t client_id)
{
    struct router *router = &station->router;
    struct spread *spread =
        memory_new(1, sizeof(*spread) + router_group_count(router) * sizeof(struct load));
    char *copy = memcpy(memory_new(body.length + 1, 1), body.data, body.length);
    *spread = (struct spread){.spreader = station->spreader,
                              .note_listener = {on_noted},
                              .topology = topology_retain(router->topology),
                              .dialect = dialect,
                              .unanswered = 1,
                              .body = {copy, body.length},
                              .client_id = client_id};
    station->spreader->spread_bytes += size_of(spread);
    LIST_INSERT_HEAD(&station->spreader->spreads, spread, link);
    for (size_t group = 0; group < router_group_count(router); group++) {
        struct backend *lane = master_lane(router->masters[group], spread->dialect);
        if (!backend_is_admitting(lane))
            continue;
        spread->loads[group] = (struct load){{on_loaded}, spread, group, .is_open = true};
        spread->unanswered++;
        encode_load(spread, backend_begin(lane));
        backend_submit(lane, start_load(station, &spread->loads[group].listener));
    }
    count_answer(spread);
}

static bool has_room(struct spreader *spreader, struct slice body)
{
    if (keeper_is_full(keeper_of(spreader)))
        return false;
    if (body.length <= NOTES_LARGEST_SCRIPT && spreader->known.count < NOTES_MOST_SCRIPTS &&
        spreader->known_bytes + body.length <= NOTES_MOST_SCRIPT_BYTES)
        return true;
    if (!spreader->has_warned)
        log_warning("EVAL has been given more than %d scripts or %zu MiB, or one above %zu MiB, so "
                    "not all will reach every group; pass values in ARGV, and send SCRIPT FLUSH",
                    NOTES_MOST_SCRIPTS, NOTES_MOST_SCRIPT_BYTES / MIB, NOTES_LARGEST_SCRIPT / MIB);
    spreader->has_warned = true;
    return false;
}

static void learn(struct spreader *spreader, struct slice body, struct dialect dialect,
                  uint64_t client_id)
{
    if (!has_room(spreader, body) || spreader->spread_bytes > MOST_SPREAD_BYTES)
        return;
    struct known *known = slice_map_add(&spreader->known, body, sizeof(*known));
    known->spreader = spreader;
    spreader->known_bytes += body.length;
    if (!evtimer_pending(spreader->poll_timer, NULL))
        timer_start(spreader->poll_timer, POLL_MS);
    start_spread(spreader->station, body, dialect, client_id);
}

static void see_body(const struct invocation *invocation, struct slice body, size_t group)
{
    struct spreader *spreader = invocation->station->spreader;
    heed_flushes(spreader);
    uint64_t client_id = invocation_session(invocation)->id;
    struct known *known = slice_map_find(&spreader->known, body);
    if (!known) {
        learn(spreader, body, invocation->dialect, client_id);
        return;
    }
    known->was_reused = true;
    known->group_id = invocation_router(invocation)->topology->groups[group].id;
    known->dialect = invocation->dialect;
    struct spread *spread;
    LIST_FOREACH (spread, &spreader->spreads, link)
        if (slice_equal(spread->body, body))
            spread->client_id = client_id;
}

/* A call in a transaction, or in another dialect, takes another connection and could overtake the
 * loads that are on their way. So they are repeated ahead of it, but for other clients' bodies that
 * may not compile. */
static void see_hash(const struct invocation *invocation, size_t group)
{
    uint64_t client_id = invocation_session(invocation)->id;
    struct spread *spread;
    LIST_FOREACH (spread, &invocation->station->spreader->spreads, link) {
        const struct topology_group *former = topology_find_group(
            spread->topology, invocation_router(invocation)->topology->groups[group].id);
        struct load *load = former ? &spread->loads[former - spread->topology->groups] : NULL;
        if (!load || !load->is_open || load->repeated_for == client_id ||
            (spread->loaded_count == 0 && spread->client_id != client_id) ||
            (!invocation->batches && dialect_equal(spread->dialect, invocation->dialect)))
            continue;
        load->repeated_for = client_id;
        struct request *chore = start_load(invocation->station, NULL);
        chore->aim = invocation->request->aim;
        struct outlet outlet;
        if (!outlet_open(&outlet, invocation, group, invocation->dialect.database, chore))
            return;
        encode_load(spread, outlet.output);
        outlet_submit(&outlet, chore);
    }
}

/* A server loads nothing otherwise. */
static bool has_valid_key_count(const struct call *call)
{
    int64_t count;
    return slice_to_integer(call->arguments[2], &count) && (uint64_t)count <= call->count - 3;
}

void spreader_see(const struct invocation *invocation, size_t group)
{
    struct slice name = slice_of(invocation->command->name);
    if (slice_begins_with(name, slice_of("evalsha")))
        see_hash(invocation, group);
    else if (slice_begins_with(name, slice_of("eval")) && has_valid_key_count(invocation->call))
        see_body(invocation, invocation->call->arguments[1], group);
}

struct spreader *spreader_new(struct station *station)
{
    struct spreader *spreader = memory_new(1, sizeof(*spreader));
    spreader->station = station;
    spreader->poll_listener.answered = on_polled;
    spreader->poll_timer =
        memory_require(evtimer_new(station->relay->loop.base, on_poll_timer, spreader));
    return spreader;
}

void spreader_free(struct spreader *spreader)
{
    slice_map_clear(&spreader->known, free);
    event_free(spreader->poll_timer);
    free(spreader);
}
