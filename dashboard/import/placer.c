#include "dashboard/import/placer.h"

#include <sys/param.h>

#include "dashboard/import/libraries.h"
#include "dashboard/transfer/receiver.h"

/* From its last piece. A source may be silent for 60 s before it is given up. */
#define SCRATCH_LIFE_MS "90000"

/* KEYS are the scratch key and the name. ARGV are the deadline or 0, and whether to replace. */
#define PUT_IN_PLACE                                                                               \
    "if redis.call('EXISTS', KEYS[1]) == 0 then return 1 end "                                     \
    "if ARGV[2] == '1' then redis.call('UNLINK', KEYS[2]) end "                                    \
    "if redis.call('RENAMENX', KEYS[1], KEYS[2]) == 0 then "                                       \
    "redis.call('UNLINK', KEYS[1]) return 0 end "                                                  \
    "if ARGV[1] == '0' then redis.call('PERSIST', KEYS[2]) "                                       \
    "else redis.call('PEXPIREAT', KEYS[2], ARGV[1]) end return 2"

enum {
    NOTHING_TO_PLACE = 1, /* the script's answer */
    FIELD_DEADLINES_VERSION = 12,
};

struct snapshot_options placer_options(const struct landing *landing)
{
    return (struct snapshot_options){.version = landing->snapshot_version,
                                     .spool_directory = landing->options->directory};
}

bool placer_check(const struct landing *landing, const struct snapshot_key *key,
                  struct error *error)
{
    if (key->has_field_deadlines && landing->snapshot_version < FIELD_DEADLINES_VERSION)
        return error_set(error,
                         "key %s has deadlines on its fields; the cluster's servers need Redis 7.4 "
                         "for those",
                         key_label(placer_key(key)).text);
    return outlet_check_database(&landing->outlet, key->database, error);
}

bool placer_has_expired(const struct landing *landing, const struct snapshot_key *key)
{
    return key->deadline_ms != SNAPSHOT_NONE && key->deadline_ms <= landing_time_ms(landing);
}

/* Even a key that has expired is wanted, as only the later calls can fail. */
static bool wants(void *context, const struct snapshot_key *key)
{
    (void)key;
    struct placer *placer = context;
    placer->landing->tally->keys_seen += !placer->is_afresh;
    return true;
}

static bool admit(struct placer *placer, const struct snapshot_key *key, struct error *error)
{
    struct landing *landing = placer->landing;
    placer->is_skipping = !placer->is_afresh && placer_has_expired(landing, key);
    landing->tally->expired += placer->is_skipping;
    if (!landing_tend(landing, error) ||
        !(placer->is_skipping || placer_check(landing, key, error)))
        return false;
    if (!landing->inventory)
        return true;
    struct inventory_entry *entry = landing_entry(landing, placer_key(key), error);
    if (!entry)
        return false;
    /* One that has expired here may have been extended at the source. Fields have no grace. */
    entry->is_opaque = placer->is_skipping || key->has_field_deadlines;
    entry->has_groups = key->is_stream;
    return true;
}

/* Call just before the write that makes the key. Returns whether that may replace one. */
static bool claim(struct landing *landing, const struct snapshot_key *key, int64_t *deadline_ms)
{
    *deadline_ms = key->deadline_ms == SNAPSHOT_NONE ? 0 : key->deadline_ms;
    struct inventory_entry *entry =
        landing->inventory ? inventory_find(landing->inventory, placer_key(key)) : NULL;
    if (!entry)
        return false;
    if (*deadline_ms > 0)
        *deadline_ms = grace_apply(&landing->grace, entry, *deadline_ms);
    if (entry->claim != CLAIM_OURS)
        entry->claim = CLAIM_PENDING;
    return entry->claim == CLAIM_OURS;
}

static bool whole(void *context, const struct snapshot_key *key, struct slice payload,
                  size_t weight, struct error *error)
{
    struct placer *placer = context;
    if (!admit(placer, key, error))
        return false;
    if (placer->is_skipping)
        return true;
    int64_t deadline_ms;
    bool replaces = claim(placer->landing, key, &deadline_ms);
    struct receiver_restore restore;
    receiver_write_restore(&restore, key, deadline_ms, payload, replaces);
    return landing_write(placer->landing, placer_key(key), restore.arguments, restore.count,
                         weight - MIN(weight, payload.length),
                         replaces ? outlet_expect_success : landing_judge_claim, error);
}

/* Spares the memory and the time of building a key in vain. */
static bool look_for_rival(struct placer *placer, struct stored_key key, struct error *error)
{
    struct landing *landing = placer->landing;
    const struct inventory_entry *entry =
        landing->inventory ? inventory_find(landing->inventory, key) : NULL;
    if (entry && entry->claim == CLAIM_OURS)
        return true;
    if (!outlet_enter(&landing->outlet, key.database, error))
        return false;
    struct channel *channel = landing->outlet.channel;
    placer->is_skipping =
        channel_ask(channel, CHANNEL_COMMAND(slice_of("EXISTS"), key.name)).number;
    if (placer->is_skipping)
        landing_yield(landing, key);
    return channel_check(channel, error);
}

static bool begin(void *context, const struct snapshot_key *key, struct slice *name,
                  struct error *error)
{
    struct placer *placer = context;
    struct landing *landing = placer->landing;
    *name = key->name;
    if (!admit(placer, key, error) ||
        !(placer->is_skipping || look_for_rival(placer, placer_key(key), error)))
        return false;
    if (placer->is_skipping)
        return true;
    placer->key = key;
    placer->has_begun = false;
    landing->scratch = scratch_name(slot_of_key(key->name), landing->token.text, 0);
    landing->scratch_database = key->database;
    *name = slice_of(landing->scratch.text);
    return true;
}

static bool report_loss(struct stored_key key, struct error *error)
{
    return error_set(error, "key %s was flushed, evicted or timed out while it was being built",
                     key_label(key).text);
}

static bool judge_extension(void *context, struct stored_key key, struct reply reply,
                            struct error *error)
{
    return outlet_expect_success(context, key, reply, error) &&
           (reply.number == 1 || report_loss(key, error));
}

static bool write_word(struct placer *placer, const char *word, struct error *error)
{
    return outlet_write(&placer->landing->outlet, placer_key(placer->key),
                        CHANNEL_COMMAND(slice_of(word)), outlet_expect_success, error);
}

/* A big string's first piece writes its last byte, and so takes all its memory. */
static size_t string_length(const struct slice *arguments, size_t count)
{
    int64_t offset = 0;
    if (count > 2 && slice_is_word(arguments[0], "setrange"))
        slice_to_integer(arguments[2], &offset);
    return (size_t)offset;
}

/* The first piece gets its deadline in the same transaction. A later one that finds no deadline has
 * begun the key anew. A hash may rightly vanish with its fields. */
static bool piece(void *context, const struct slice *arguments, size_t count, struct error *error)
{
    struct placer *placer = context;
    struct landing *landing = placer->landing;
    if (!landing_tend(landing, error))
        return false;
    if (placer->is_skipping)
        return true;
    struct stored_key key = placer_key(placer->key);
    struct slice extension[] = {slice_of("PEXPIRE"), slice_of(landing->scratch.text),
                                slice_of(SCRATCH_LIFE_MS), slice_of("XX")};
    size_t weight = count * PLACER_ARGUMENT_OVERHEAD;
    if (placer->has_begun && !placer->key->has_field_deadlines)
        /* One at a time, so that the server turns to its clients between them. */
        return outlet_settle(&landing->outlet, error) &&
               landing_write(landing, key, arguments, count, weight, outlet_expect_success,
                             error) &&
               outlet_write(&landing->outlet, key, extension, 4, judge_extension, error);
    placer->has_begun = true;
    /* The room is measured first, as nothing can be asked inside a transaction. */
    struct outlet *outlet = &landing->outlet;
    return landing_reserve(landing, key, arguments, count, weight + string_length(arguments, count),
                           error) &&
           outlet_enter(outlet, key.database, error) && write_word(placer, "MULTI", error) &&
           outlet_write(outlet, key, arguments, count, outlet_expect_success, error) &&
           outlet_write(outlet, key, extension, 3, outlet_expect_success, error) &&
           write_word(placer, "EXEC", error);
}

static bool end(void *context, const struct snapshot_key *key, struct error *error)
{
    struct placer *placer = context;
    struct landing *landing = placer->landing;
    if (placer->is_skipping)
        return true;
    if (!outlet_enter(&landing->outlet, key->database, error))
        return false;
    int64_t deadline_ms;
    bool replaces = claim(landing, key, &deadline_ms);
    struct channel *channel = landing->outlet.channel;
    channel_send(channel, CHANNEL_COMMAND(slice_of("EVAL"), slice_of(PUT_IN_PLACE), slice_of("2"),
                                          slice_of(landing->scratch.text), key->name,
                                          decimal_write(&(struct decimal){""}, deadline_ms),
                                          slice_of(replaces ? "1" : "0")));
    struct reply reply = channel_receive(channel);
    if (!channel_check(channel, error) || !(replaces ? outlet_expect_success : landing_judge_claim)(
                                              landing, placer_key(key), reply, error))
        return false;
    landing->scratch.text[0] = '\0';
    return reply.number != NOTHING_TO_PLACE || key->has_field_deadlines ||
           report_loss(placer_key(key), error);
}

static bool function(void *context, struct slice code, struct error *error)
{
    return libraries_load(((struct placer *)context)->landing, code, error);
}

struct snapshot_sink placer_sink(struct placer *placer)
{
    return (struct snapshot_sink){.wants = wants,
                                  .whole = whole,
                                  .begin = begin,
                                  .piece = piece,
                                  .end = end,
                                  .function = function,
                                  .context = placer};
}
