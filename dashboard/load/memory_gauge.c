/* Measures a master's bytes by slot: SCAN a batch of keys, ask MEMORY USAGE of each, and so on.
 * SCAN goes in the order of a hash that has nothing to do with slots, so a walk that is cut short
 * is a fair sample. It is cut short only once that sample explains what INFO says is in use; until
 * then a huge key may still be ahead. */
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/load/gauge.h"
#include "dashboard/servers/listing.h"

#define EXPLAINED_ENOUGH 0.95

enum {
    BATCH_KEYS = 200,
    SMALL_DATABASE_KEYS = 2000, /* walked first, and whole */
    HUGE_KEY_BYTES = MIB,       /* stands for itself alone in a sample */
    USUAL_LIMIT_MS = 5000,
    /* MEMORY USAGE counts 40 bytes for a key's entry and object, which INFO calls overhead, and
     * misses the 8 by which an allocator may round up the entry. */
    KEY_OVERHEAD = 32,
};

struct database {
    int64_t number, keys, seen;
    char cursor[sizeof("18446744073709551615")];
    bool done;
};

enum walk_step {
    STEP_INFO,
    STEP_SELECT,
    STEP_SCAN,
    STEP_USAGE,
};

struct walk {
    enum walk_step step;
    int64_t started_ms;
    double in_use; /* by the keys, according to INFO */
    double exact_bytes, sampled_bytes;
    struct database *databases, *current;
    size_t database_count;
    uint16_t *slots; /* of the keys in the batch */
    size_t asked, answered;
};

static bool is_small(const struct database *database)
{
    return database->keys <= SMALL_DATABASE_KEYS;
}

static void read_info(struct walk *walk, struct slice info)
{
    walk->in_use = (double)listing_number(info, "used_memory_dataset");
    struct slice counts;
    for (int number; listing_next_numbered(&info, "db", &number, &counts);) {
        struct database database = {
            .number = number, .keys = listing_item_number(counts, ',', "keys"), .cursor = "0"};
        walk->databases =
            memory_resize(walk->databases, walk->database_count + 1, sizeof(database));
        walk->databases[walk->database_count++] = database;
        walk->in_use += (double)database.keys * KEY_OVERHEAD;
    }
}

/* The large databases advance at one pace, so that one scale fits them all. */
static struct database *choose_database(const struct walk *walk)
{
    struct database *chosen = NULL;
    double least = 0;
    for (size_t i = 0; i < walk->database_count; i++) {
        struct database *database = &walk->databases[i];
        double part = is_small(database) ? -1 : (double)database->seen / (double)database->keys;
        if (!database->done && (!chosen || part < least)) {
            chosen = database;
            least = part;
        }
    }
    return chosen;
}

static double scale_by_keys(const struct walk *walk)
{
    int64_t keys = 0, seen = 0;
    for (size_t i = 0; i < walk->database_count; i++) {
        if (!is_small(&walk->databases[i])) {
            keys += walk->databases[i].keys;
            seen += walk->databases[i].seen;
        }
    }
    return seen > 0 && seen < keys ? (double)keys / (double)seen : 1;
}

/* Returns false once the gauge has finished. */
static bool next_batch(struct gauge *gauge)
{
    struct walk *walk = gauge->state;
    walk->current = choose_database(walk);
    if (!walk->current) {
        gauge_finish(gauge, 1);
        return false;
    }
    int64_t spent_ms = clock_now_ms() - walk->started_ms;
    double scale = scale_by_keys(walk);
    bool explained =
        walk->exact_bytes + scale * walk->sampled_bytes >= EXPLAINED_ENOUGH * walk->in_use;
    if (spent_ms > MEASUREMENT_LIMIT_MS ||
        (spent_ms > USUAL_LIMIT_MS && explained && !is_small(walk->current))) {
        if (!explained && walk->sampled_bytes > 0)
            scale = (walk->in_use - walk->exact_bytes) / walk->sampled_bytes;
        gauge->measurement->result.estimated = true;
        gauge_finish(gauge, scale);
        return false;
    }
    walk->step = STEP_SELECT;
    tap_send(gauge->tap, "SELECT %lld", (long long)walk->current->number);
    tap_send(gauge->tap, "SCAN %s COUNT %d", walk->current->cursor, BATCH_KEYS);
    return true;
}

static bool read_batch(struct gauge *gauge, struct reply page)
{
    struct walk *walk = gauge->state;
    struct database *database = walk->current;
    struct reply cursor = reply_at(page.elements, 0), keys = reply_at(page.elements, 1);
    if (cursor.type != '$' || cursor.text.length >= sizeof(database->cursor) || keys.type != '*') {
        gauge_fail(gauge, "it does not answer SCAN as Redis does");
        return false;
    }
    *(char *)mempcpy(database->cursor, cursor.text.data, cursor.text.length) = '\0';
    database->done = strcmp(database->cursor, "0") == 0;
    database->seen += keys.number;

    walk->step = STEP_USAGE;
    walk->asked = walk->answered = 0;
    walk->slots = memory_resize(walk->slots, keys.number + 1, sizeof(*walk->slots));
    for (struct reply key; reply_next(&keys.elements, &key);) {
        unsigned slot = gauge_slot(gauge, database->number, key.text);
        if (slot == SLOT_COUNT)
            continue;
        walk->slots[walk->asked++] = (uint16_t)slot;
        tap_send(gauge->tap, "MEMORY USAGE %b SAMPLES 32", key.text.data, key.text.length);
    }
    return walk->asked > 0 || next_batch(gauge);
}

static bool read_usage(struct gauge *gauge, struct reply usage)
{
    struct walk *walk = gauge->state;
    struct measurement *measurement = gauge->measurement;
    unsigned slot = walk->slots[walk->answered++];
    double bytes = usage.type == ':' && usage.number > 0 ? (double)usage.number : 0;
    if (is_small(walk->current) || bytes >= HUGE_KEY_BYTES) {
        measurement->exact[slot] += bytes;
        walk->exact_bytes += bytes;
    } else {
        measurement->sampled[slot] += bytes;
        walk->sampled_bytes += bytes;
    }
    measurement->result.samples++;
    return walk->answered < walk->asked || next_batch(gauge);
}

/* Returns false if the gauge has ended. */
static bool read_reply(struct gauge *gauge, struct reply reply)
{
    struct walk *walk = gauge->state;
    if (reply_failed(reply)) {
        gauge_fail_on(gauge, reply);
        return false;
    }
    switch (walk->step) {
    case STEP_INFO:
        read_info(walk, reply.text);
        return next_batch(gauge);
    case STEP_SELECT:
        walk->step = STEP_SCAN;
        return true;
    case STEP_SCAN:
        return read_batch(gauge, reply);
    default:
        return read_usage(gauge, reply);
    }
}

static void on_input(void *context, struct evbuffer *input, const char *failure)
{
    if (failure) {
        gauge_fail(context, failure);
        return;
    }
    struct slice all = tap_bytes(input), rest = all;
    size_t used = 0;
    for (struct reply reply; reply_next(&rest, &reply); used = all.length - rest.length) {
        if (!read_reply(context, reply))
            return;
    }
    evbuffer_drain(input, used);
}

static void start(struct gauge *gauge)
{
    struct walk *walk = memory_new(1, sizeof(*walk));
    walk->started_ms = clock_now_ms();
    gauge->state = walk;
    gauge_connect(gauge, on_input);
    tap_send(gauge->tap, "INFO memory keyspace");
}

static void free_walk(void *state)
{
    struct walk *walk = state;
    free(walk->databases);
    free(walk->slots);
    free(walk);
}

const struct gauge_method memory_gauge = {start, free_walk};
