/* Copies stale keys afresh. Each DUMP is dressed as a snapshot of one key, so that it is checked,
 * cut into pieces and placed as the first copy was. */
#include <endian.h>
#include <stdio.h>

#include "common/memory.h"
#include "dashboard/import/follower.h"
#include "dashboard/import/placer.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/receiver.h"

enum {
    BATCH = 16,        /* keys whose values the source may have to hold for us */
    QUESTIONS = 6,     /* for each, MULTI and EXEC included */
    PAYLOAD_TAIL = 10, /* a version and a checksum */
    PART_COUNT = 4,
};

/* Valkey 9 sends us a snapshot of version 11, but marks each DUMP with a version of its own, in
 * which the older types are unchanged. */
enum {
    VALKEY_VERSION = 80,
    VALKEY_FIRST_TYPE = 22,
    VALKEY_SHARED_VERSION = 11,
};

/* The places of the answers in the reply to EXEC. */
enum {
    ANSWER_INFO,
    ANSWER_TIME,
    ANSWER_DEADLINE,
    ANSWER_DUMP,
};

struct __attribute__((packed)) heading {
    char magic[9];
    uint8_t select, database_form;
    uint32_t database;
    uint8_t dated;
    int64_t deadline_ms; /* -1 is none */
    uint8_t type, name_form;
    uint32_t name_length;
};

struct dressing {
    struct intake intake;
    struct slice parts[PART_COUNT];
    size_t next;
};

void follower_spoil(struct follower *follower, struct inventory_entry *entry)
{
    if (entry->is_stale || entry->claim == CLAIM_FOREIGN)
        return;
    entry->is_stale = true;
    follower->landing->tally->stale_keys++;
    ledger_add(follower->stale, inventory_key(entry));
}

static void refresh(struct follower *follower, struct inventory_entry *entry)
{
    follower->landing->tally->stale_keys -= entry->is_stale;
    entry->is_stale = entry->is_opaque = false;
}

bool follower_delete(struct follower *follower, struct inventory_entry *entry, struct error *error)
{
    refresh(follower, entry);
    if (entry->claim != CLAIM_OURS)
        return true;
    entry->claim = CLAIM_NONE;
    follower->landing->tally->keys--;
    struct stored_key key = inventory_key(entry);
    return outlet_write(&follower->landing->outlet, key,
                        CHANNEL_COMMAND(slice_of("UNLINK"), key.name), outlet_expect_success,
                        error);
}

static bool next_part(struct intake *intake, struct error *error)
{
    struct dressing *dressing = CONTAINER_OF(intake, struct dressing, intake);
    while (dressing->next < PART_COUNT && dressing->parts[dressing->next].length == 0)
        dressing->next++;
    if (dressing->next == PART_COUNT)
        return error_set(error, "the value ends too early");
    struct slice part = dressing->parts[dressing->next++];
    intake->next = part.data;
    intake->end = part.data + part.length;
    return true;
}

static bool place(struct landing *landing, struct stored_key key, int64_t deadline_ms,
                  struct slice payload, struct error *error)
{
    static const char ending[9] = "\xFF"; /* with a checksum of 0, which is not checked */
    if (payload.length <= PAYLOAD_TAIL)
        return error_set(error, "its DUMP is too short");
    struct slice value = {payload.data + 1, payload.length - 1 - PAYLOAD_TAIL};
    uint16_t version;
    memcpy(&version, value.data + value.length, sizeof(version));
    version = le16toh(version);
    if (version == VALKEY_VERSION) {
        if ((uint8_t)payload.data[0] >= VALKEY_FIRST_TYPE)
            return error_set(error, "it has a type that only Valkey 9 has, such as a hash with "
                                    "deadlines on its fields; remove those with HPERSIST");
        version = VALKEY_SHARED_VERSION;
    }
    struct heading heading = {.select = 0xFE,
                              .database_form = 0x80,
                              .database = htobe32(key.database),
                              .dated = 0xFC,
                              .deadline_ms = (int64_t)htole64(deadline_ms),
                              .type = payload.data[0],
                              .name_form = 0x80,
                              .name_length = htobe32(key.name.length)};
    char magic[sizeof("REDIS65535")];
    snprintf(magic, sizeof(magic), "REDIS%04u", version);
    memcpy(heading.magic, magic, sizeof(heading.magic));
    struct dressing dressing = {
        .intake.refill = next_part,
        .parts = {
            {(const char *)&heading, sizeof(heading)}, key.name, value, {ending, sizeof(ending)}}};
    struct placer placer = {.landing = landing, .is_afresh = true};
    struct snapshot_sink sink = placer_sink(&placer);
    struct snapshot_options options = placer_options(landing);
    return snapshot_read(&dressing.intake, &options, &sink, error);
}

/* A transaction for each key, as a source in cluster mode allows only one slot in it. */
static void ask(struct follower *follower, struct slice name)
{
    struct channel *source = follower->source;
    channel_send(source, CHANNEL_COMMAND(slice_of("MULTI")));
    channel_send(source, CHANNEL_COMMAND(slice_of("INFO"), slice_of("replication")));
    channel_send(source, CHANNEL_COMMAND(slice_of("TIME")));
    channel_send(source,
                 CHANNEL_COMMAND(slice_of(follower->is_before_7 ? "PTTL" : "PEXPIRETIME"), name));
    channel_send(source, CHANNEL_COMMAND(slice_of("DUMP"), name));
    channel_send(source, CHANNEL_COMMAND(slice_of("EXEC")));
}

static bool take_answers(struct follower *follower, struct slice *answers, struct error *error)
{
    for (int i = 0; i < QUESTIONS; i++) {
        struct reply reply = channel_receive(follower->source);
        *answers = reply.elements;
        for (struct slice rest = *answers; !reply_failed(reply) && reply_next(&rest, &reply);)
            ;
        if (reply_failed(reply))
            return error_set(error, "the source said: %.*s", (int)reply.text.length,
                             reply.text.data);
    }
    return channel_check(follower->source, error);
}

static int64_t deadline_in(const struct follower *follower, struct slice answers)
{
    int64_t number = reply_at(answers, ANSWER_DEADLINE).number;
    if (number < 0)
        return SNAPSHOT_NONE;
    return follower->is_before_7 ? number + receiver_read_time(reply_at(answers, ANSWER_TIME))
                                 : number;
}

static bool copy_key(struct follower *follower, struct inventory_entry *entry, struct error *error)
{
    struct slice answers;
    if (!take_answers(follower, &answers, error))
        return false;
    entry->copied_at = listing_number(reply_at(answers, ANSWER_INFO).text, "master_repl_offset");
    struct reply dump = reply_at(answers, ANSWER_DUMP);
    if (dump.type == '$')
        return place(follower->landing, inventory_key(entry), deadline_in(follower, answers),
                     dump.text, error);
    bool is_deleted = follower_delete(follower, entry, error);
    /* A replica hides a key that has expired by its clock, which its master may yet extend. */
    entry->is_opaque = true;
    return is_deleted;
}

static bool copy_batch(void *context, int database, const struct slice *names, size_t count,
                       struct error *error)
{
    struct follower *follower = context;
    channel_select(follower->source, database);
    for (size_t next = 0; next < count;) {
        struct inventory_entry *entries[BATCH];
        size_t asked = 0;
        for (; next < count && asked < BATCH; next++) {
            struct inventory_entry *entry = inventory_find(
                follower->landing->inventory, (struct stored_key){database, names[next]});
            if (!entry->is_stale)
                continue;
            refresh(follower, entry);
            ask(follower, names[next]);
            entries[asked++] = entry;
        }
        for (size_t i = 0; i < asked; i++)
            if (!copy_key(follower, entries[i], error))
                return error_set(error, "cannot copy key %s afresh: %s",
                                 key_label(inventory_key(entries[i])).text, error->text);
        if (!landing_tend(follower->landing, error))
            return false;
    }
    return true;
}

bool follower_copy_stale(struct follower *follower, struct error *error)
{
    bool is_done = ledger_read(follower->stale, copy_batch, follower, error);
    ledger_free(follower->stale);
    follower->stale = ledger_new(follower->spool);
    return is_done && outlet_settle(&follower->landing->outlet, error);
}
