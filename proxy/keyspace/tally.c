#include "proxy/keyspace/tally.h"

#include "common/scratch.h"

enum {
    SAMPLE_SIZE = 4096,
    MOST_LISTED = 40000,
    /* Keys may come between the rounds. */
    LISTING_SIZE = MOST_LISTED + MOST_LISTED / 4,
};

void tally_begin(struct job *job, struct tally *tally)
{
    tally_clear(tally);
    tally->topology = topology_retain(invocation_router(&job->invocation)->topology);
    tally->is_last_round = job->invocation.batches != NULL;
}

/* A server lists keys in the order of their hashes, so the first page is a fair sample. */
static void ask(struct job *job, const struct tally *tally, struct tally_entry *entry)
{
    struct buffer_pool *pool = job_pool(job);
    entry->question = job->question_count;
    entry->is_open = true;
    struct rope *question = job_ask(job, entry->group, entry->database, 2);
    ENCODE_COMMAND(pool, question, slice_of("DBSIZE"));
    encode_header(pool, question, '*', 4);
    encode_text(pool, question, "SCAN");
    encode_text(pool, question, "0");
    encode_text(pool, question, "COUNT");
    encode_decimal(pool, question, tally->is_last_round ? LISTING_SIZE : SAMPLE_SIZE);
}

void tally_ask(struct job *job, struct tally *tally, size_t group, int database)
{
    tally->entries = memory_resize(tally->entries, tally->entry_count + 1, sizeof(*tally->entries));
    struct tally_entry *entry = &tally->entries[tally->entry_count++];
    *entry = (struct tally_entry){.group = group, .database = database};
    if (tally->topology->groups[group].has_slots)
        ask(job, tally, entry);
}

/* Returns whether listing all the keys is within reach, and would give a better count. */
static bool read_entry(struct job *job, const struct tally *tally, struct tally_entry *entry)
{
    struct slice answers = job_answers(job, entry->question);
    struct reply size, page, cursor, keys, key;
    entry->is_open = false;
    entry->count = -1;
    if (!reply_next(&answers, &size) || size.type != ':' || !reply_next(&answers, &page) ||
        !reply_next(&page.elements, &cursor) || !reply_next(&page.elements, &keys))
        return false;
    int64_t own = 0;
    while (reply_next(&keys.elements, &key))
        own += tally->topology->owners[slot_of_key(key.text)] == entry->group &&
               !scratch_is_named_in(key.text);
    entry->count = own;
    if (slice_equal(cursor.text, slice_of("0")))
        return false;
    if (size.number > keys.number && keys.number > 0)
        entry->count = (int64_t)((double)size.number * (double)own / (double)keys.number);
    return size.number <= MOST_LISTED;
}

bool tally_read(struct job *job, struct tally *tally)
{
    const struct topology *now = invocation_router(&job->invocation)->topology;
    bool may_ask = !tally->is_last_round && now->commits == tally->topology->commits &&
                   now->last_group == tally->topology->last_group &&
                   now->group_count == tally->topology->group_count;
    bool is_done = true;
    tally->is_last_round = true;
    for (size_t index = 0; index < tally->entry_count; index++) {
        struct tally_entry *entry = &tally->entries[index];
        if (entry->is_open && read_entry(job, tally, entry) && may_ask) {
            ask(job, tally, entry);
            is_done = false;
        }
    }
    return is_done;
}

const struct tally_entry *tally_find(const struct tally *tally, size_t group, int database)
{
    for (size_t index = 0; index < tally->entry_count; index++)
        if (tally->entries[index].group == group && tally->entries[index].database == database)
            return &tally->entries[index];
    return NULL;
}

void tally_clear(struct tally *tally)
{
    topology_release(tally->topology);
    free(tally->entries);
    *tally = (struct tally){0};
}
