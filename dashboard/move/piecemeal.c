#include "dashboard/move/piecemeal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/move/libraries.h"
#include "dashboard/move/parties.h"
#include "dashboard/move/sweep.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/receiver.h"

#define MIGRATE_PATIENCE_MS "20000" /* less than a channel's */
#define WHOLE_REMEDY                                                                               \
    "A stock node has only database 0, and a move that has one in either group goes key by key. "

enum {
    BATCH = 100,
    MIGRATE_WORDS = 8, /* before the keys */
    NAP_MS = 20,
};

struct piecemeal {
    struct parties parties;
    struct errand *errand;
    struct errand_part *part;
    int64_t key_size; /* bytes of memory, on average */
    int64_t started_ms;
};

static bool check_database(struct errand *errand, int database, struct error *error)
{
    unsigned home = slot_of_database(database);
    if (database != 0 && errand_is_sharded(errand, database))
        error_format(error,
                     "sharded database %d has keys in group %d. " WHOLE_REMEDY
                     "Empty that database, or first replace the stock nodes with keyway-server",
                     database, errand->source->id);
    else if (database != 0 && errand_has_slot(errand, home))
        error_format(error,
                     "slot %u is the home of database %d, which has keys. " WHOLE_REMEDY
                     "Leave that slot out, or move it to a group of keyway-server nodes",
                     home, database);
    else
        return true;
    return errand_end(errand, ERRAND_REFUSED);
}

/* The server is asked, as a node shows only database 0. */
static bool survey(struct piecemeal *run, struct error *error)
{
    struct errand *errand = run->errand;
    struct channel *server = envoy_open(topology_master(errand->source), &errand->halt, error);
    if (!server)
        return false;
    struct keyspace keyspace = sweep_keyspace(server);
    int64_t bytes =
                listing_number(channel_ask_line(server, "INFO memory").text, "used_memory_dataset"),
            keys = 0, slots = 0;
    bool is_fit = channel_check(server, error);
    channel_free(server);
    for (size_t i = 0; is_fit && i < keyspace.count; i++) {
        is_fit = check_database(errand, keyspace.entries[i].database, error);
        keys += keyspace.entries[i].keys;
    }
    free(keyspace.entries);
    const struct party *source = &run->parties.source;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        slots += errand_has_slot(errand, slot) && envoy_is_owner(source->map, slot, source->id);
    run->key_size = MAX(bytes / MAX(keys, 1), 1);
    run->part->expected_keys = keys * slots / MAX(run->parties.slots_left, 1);
    return is_fit;
}

static bool count_keys(const struct party *party, unsigned slot, int64_t *count,
                       struct error *error)
{
    struct reply reply;
    bool is_counted = envoy_tell(party->node, &reply, error, "CLUSTER COUNTKEYSINSLOT %u", slot);
    *count = reply.number;
    return is_counted;
}

/* A slot that is half moved can only go on, so it is not begun unless it seems to fit. */
static bool check_room(struct piecemeal *run, unsigned slot, struct error *error)
{
    struct reply reply;
    int64_t count;
    struct channel *target = run->parties.target.node;
    if (!envoy_tell(target, &reply, error, "INFO memory"))
        return false;
    int64_t room = receiver_room(reply.text);
    if (room == INT64_MAX)
        return true;
    if (!count_keys(&run->parties.source, slot, &count, error))
        return false;
    if (count == 0 || count * run->key_size <= room)
        return true;
    error_format(error,
                 "node %s has no room for the keys of slot %u under its maxmemory; raise that, or "
                 "move fewer slots",
                 channel_address(target)->text, slot);
    return errand_end(run->errand, ERRAND_REFUSED);
}

/* An open slot is finished at full speed when the move is undone. */
static bool note_moved(struct piecemeal *run, size_t count, struct error *error)
{
    struct errand *errand = run->errand;
    struct errand_part *part = run->part;
    int64_t bytes = (int64_t)count * run->key_size, began_ms = clock_now_ms();
    part->keys += count;
    part->bytes += bytes;
    if (part->expected_keys > part->keys)
        errand->left_ms =
            (int64_t)((double)(began_ms - run->started_ms) *
                      (double)(part->expected_keys - part->keys) / (double)part->keys);
    for (int64_t rate; part->move->step != MOVE_UNDOING && (rate = errand->rate_limit) > 0;) {
        int64_t left_ms = began_ms + 1000 * bytes / rate - clock_now_ms();
        if (left_ms <= 0)
            break;
        if (!halt_sleep(&errand->halt, MIN(left_ms, NAP_MS), error))
            return false;
    }
    return true;
}

/* A key that is on both sides, after a timeout or a failover, is served by the source. So that copy
 * replaces the other. */
static bool migrate(struct piecemeal *run, struct slice listed, struct error *error)
{
    const struct parties *parties = &run->parties;
    char *copy = memcpy(memory_new(listed.length, 1), listed.data, listed.length);
    struct slice names = {copy, listed.length};
    struct decimal port;
    struct slice words[MIGRATE_WORDS + BATCH] = {slice_of("MIGRATE"),
                                                 slice_of(parties->destination.host),
                                                 decimal_write(&port, parties->destination.port),
                                                 slice_of(""),
                                                 slice_of("0"),
                                                 slice_of(MIGRATE_PATIENCE_MS),
                                                 slice_of("REPLACE"),
                                                 slice_of("KEYS")};
    size_t count = MIGRATE_WORDS;
    for (struct reply name; count < ARRAY_LENGTH(words) && reply_next(&names, &name);)
        words[count++] = name.text;
    channel_ask(parties->source.node, words, count);
    free(copy);
    return channel_check(parties->source.node, error) &&
           note_moved(run, count - MIGRATE_WORDS, error);
}

static bool empty_slot(struct piecemeal *run, unsigned slot, struct error *error)
{
    const struct parties *parties = &run->parties;
    struct channel *source = parties->source.node;
    if (!envoy_tell(source, NULL, error, "CLUSTER SETSLOT %u MIGRATING %s", slot,
                    parties->target.id))
        return false;
    for (struct reply names;
         envoy_tell(source, &names, error, "CLUSTER GETKEYSINSLOT %u %d", slot, BATCH);) {
        if (names.number == 0)
            return true;
        if (!migrate(run, names.elements, error))
            break;
    }
    return false;
}

static bool is_with_target(const struct parties *parties, const struct party *party, unsigned slot)
{
    return envoy_is_owner(party->map, slot, parties->target.id);
}

/* Each step may be repeated, so it does not matter how far an earlier try has got. */
static bool move_slot(struct piecemeal *run, unsigned slot, struct error *error)
{
    struct parties *parties = &run->parties;
    const struct party *source = &parties->source, *target = &parties->target;
    bool is_taken = is_with_target(parties, target, slot);
    bool is_given = is_with_target(parties, source, slot);
    if (!is_given && !envoy_is_owner(source->map, slot, source->id))
        return error_set(error, "something else has moved slot %u", slot);
    if (!is_taken &&
        !envoy_tell(target->node, NULL, error, "CLUSTER SETSLOT %u IMPORTING %s", slot, source->id))
        return false;
    if (!is_taken && !is_given && !empty_slot(run, slot, error))
        return false;
    run->errand->has_arrived[slot] = (is_taken && is_given && !parties_have_open(parties, slot)) ||
                                     parties_assign(parties, slot, error);
    return run->errand->has_arrived[slot];
}

static bool move_all(struct piecemeal *run, struct liaison *liaison, struct error *error)
{
    struct errand *errand = run->errand;
    const struct parties *parties = &run->parties;
    if (!survey(run, error) || !liaison_advance(liaison, MOVE_COPYING, error))
        return false;
    libraries_copy(parties->target.node, libraries_list(parties->source.node));
    if (!channel_settle(parties->target.node, error))
        return false;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (!errand_has_slot(errand, slot))
            continue;
        bool is_begun =
            parties_have_open(parties, slot) || is_with_target(parties, &parties->target, slot);
        if ((!is_begun && !check_room(run, slot, error)) || !move_slot(run, slot, error))
            return false;
    }
    return liaison_advance(liaison, MOVE_CLEANING, error);
}

/* A key that went back could be missed by a client that has just been told ASK. So a slot is only
 * given up while the target has none of its keys, which is known once it takes no more. */
static bool close_slot(struct piecemeal *run, unsigned slot, struct error *error)
{
    const struct party *source = &run->parties.source, *target = &run->parties.target;
    int64_t count;
    if (!count_keys(target, slot, &count, error) ||
        (count == 0 && !(envoy_tell(target->node, NULL, error, "CLUSTER SETSLOT %u STABLE", slot) &&
                         count_keys(target, slot, &count, error))))
        return false;
    return count > 0 ? move_slot(run, slot, error)
                     : envoy_tell(source->node, NULL, error, "CLUSTER SETSLOT %u STABLE", slot);
}

/* Slots go in order, so only the first that has not arrived can be half moved. A failover may have
 * lost its marks. */
static bool stop(struct piecemeal *run, struct error *error)
{
    const struct parties *parties = &run->parties;
    bool is_first = true;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (!errand_has_slot(run->errand, slot))
            continue;
        if (is_with_target(parties, &parties->source, slot) ||
            (is_with_target(parties, &parties->target, slot) &&
             envoy_is_owner(parties->source.map, slot, parties->source.id))) {
            if (!move_slot(run, slot, error))
                return false;
        } else if (envoy_is_owner(parties->source.map, slot, parties->source.id) && is_first) {
            is_first = false;
            if (!close_slot(run, slot, error))
                return false;
        }
    }
    return true;
}

bool piecemeal_run(struct errand *errand, struct liaison *liaison, struct error *error)
{
    struct piecemeal run = {
        .errand = errand, .part = errand->parts, .key_size = 1, .started_ms = clock_now_ms()};
    enum move_step step = run.part->move->step;
    if (step == MOVE_CLEANING)
        return liaison_conclude(liaison, error);
    bool is_done = parties_open(&run.parties, errand, liaison, error) &&
                   (step == MOVE_UNDOING ? stop(&run, error) : move_all(&run, liaison, error));
    parties_close(&run.parties);
    return is_done && liaison_conclude(liaison, error);
}
