#include "common/metrics/collector.h"

#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/metrics/hot_keys.h"
#include "common/metrics/key_text.h"
#include "common/timer.h"

enum {
    TICK_MS = 200, /* often enough that no meter's ring fills */
    TICKS_A_SECOND = 1000 / TICK_MS,
    TICKS_A_PERIOD = 5 * TICKS_A_SECOND,
    SHORTEST_SPAN_MS = 1000,
};

/* Recent traffic is that of the present period and the one before. */
struct period {
    int64_t began_ms;
    uint32_t operations[SLOT_COUNT];
    struct hot_keys keys;
};

struct collector {
    struct event *timer;
    unsigned ticks;
    uint32_t run;
    int64_t started_ms;
    struct books books;
    uint16_t owners[SLOT_COUNT];
    /* The meters' counts, summed, as far as they are in the books. */
    uint32_t booked_operations[SLOT_COUNT], booked_errors[SLOT_COUNT];
    struct period *present, *last;
    size_t meter_count;
    struct meter *meters[];
};

static struct tally *owner_of(const struct collector *collector, unsigned slot)
{
    return &collector->books.groups[collector->owners[slot]].tally;
}

static void take_timings(struct collector *collector, struct meter *meter)
{
    uint32_t next = meter->timing_ring.taken, end = meter->timing_ring.written;
    for (; next != end; next++) {
        const struct timing_sample *sample = &meter->timings[next % METER_RING_SIZE];
        tally_add_duration(&collector->books.commands[sample->command], sample->duration_us,
                           sample->weight);
        if (sample->slot != METER_NO_SLOT)
            tally_add_duration(owner_of(collector, sample->slot), sample->duration_us,
                               sample->weight);
    }
    meter->timing_ring.taken = end;
}

static void take_keys(struct collector *collector, struct meter *meter)
{
    uint32_t next = meter->key_ring.taken, end = meter->key_ring.written;
    for (; next != end; next++)
        hot_keys_add(&collector->present->keys, &meter->keys[next % METER_RING_SIZE]);
    meter->key_ring.taken = end;
}

static void take_samples(struct collector *collector)
{
    for (size_t index = 0; index < collector->meter_count; index++) {
        take_timings(collector, collector->meters[index]);
        take_keys(collector, collector->meters[index]);
    }
}

static void book_commands(struct collector *collector, bool *has_calls, bool *has_errors)
{
    for (size_t command = 0; command < books_command_count(); command++) {
        double calls = 0, errors = 0, split = 0;
        for (size_t index = 0; index < collector->meter_count; index++) {
            const struct meter_row *row = &collector->meters[index]->rows[command];
            calls += (double)row->calls;
            errors += (double)row->errors;
            split += (double)row->split;
        }
        struct tally *tally = &collector->books.commands[command];
        *has_calls |= calls != tally->calls;
        *has_errors |= errors != tally->errors;
        tally->calls = calls;
        tally->errors = errors;
        tally->split = split;
    }
}

static void book_slot_operations(struct collector *collector)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint32_t added = -collector->booked_operations[slot];
        for (size_t index = 0; index < collector->meter_count; index++)
            added += collector->meters[index]->slot_operations[slot];
        if (added == 0)
            continue;
        collector->booked_operations[slot] += added;
        collector->present->operations[slot] += added;
        owner_of(collector, slot)->calls += added;
    }
}

static void book_slot_errors(struct collector *collector)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint32_t added = -collector->booked_errors[slot];
        for (size_t index = 0; index < collector->meter_count; index++)
            added += collector->meters[index]->slot_errors[slot];
        collector->booked_errors[slot] += added;
        owner_of(collector, slot)->errors += added;
    }
}

/* Going through the slots is most of the work, so it is spared while no command's count changes. A
 * slot may be counted a moment after its command, which the end of the period makes up for. */
static void book(struct collector *collector, bool is_thorough)
{
    bool has_calls = is_thorough, has_errors = is_thorough;
    take_samples(collector);
    book_commands(collector, &has_calls, &has_errors);
    if (has_calls)
        book_slot_operations(collector);
    if (has_errors)
        book_slot_errors(collector);
}

static void restart_sampling(const struct collector *collector)
{
    for (size_t index = 0; index < collector->meter_count; index++) {
        struct meter_row *rows = collector->meters[index]->rows;
        for (struct meter_row *row = rows; row < rows + books_command_count(); row++)
            if (row->next_sample != 0)
                row->next_sample = 0;
    }
}

static void begin_period(struct collector *collector)
{
    book(collector, true);
    struct period *period = collector->last;
    collector->last = collector->present;
    collector->present = memset(period, 0, sizeof(*period));
    period->began_ms = clock_now_ms();
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct collector *collector = context;
    take_samples(collector);
    if (++collector->ticks % TICKS_A_SECOND == 0)
        restart_sampling(collector);
    if (collector->ticks % TICKS_A_PERIOD == 0)
        begin_period(collector);
}

struct collector *collector_new(struct event_base *base, size_t meter_count)
{
    struct collector *collector =
        memory_new(1, sizeof(*collector) + meter_count * sizeof(struct meter *));
    collector->run = arc4random();
    collector->present = memory_new(1, sizeof(struct period));
    collector->last = memory_new(1, sizeof(struct period));
    collector->started_ms = clock_now_ms();
    collector->present->began_ms = collector->last->began_ms = collector->started_ms;
    books_init(&collector->books);
    books_set_groups(&collector->books, &(int){COLLECTOR_SOLE_GROUP}, 1);
    while (collector->meter_count < meter_count)
        collector->meters[collector->meter_count++] = meter_new();
    collector->timer = memory_require(event_new(base, -1, EV_PERSIST, on_tick, collector));
    if (METER_IS_ON)
        timer_start(collector->timer, TICK_MS);
    return collector;
}

void collector_free(struct collector *collector)
{
    event_free(collector->timer);
    for (size_t index = 0; index < collector->meter_count; index++)
        free(collector->meters[index]);
    books_clear(&collector->books);
    free(collector->present);
    free(collector->last);
    free(collector);
}

struct meter *collector_meter(const struct collector *collector, size_t index)
{
    return collector->meters[index];
}

void collector_set_groups(struct collector *collector, const int *ids, size_t count,
                          const uint16_t *owners)
{
    book(collector, false);
    books_set_groups(&collector->books, ids, count);
    memcpy(collector->owners, owners, sizeof(collector->owners));
}

const struct books *collector_books(struct collector *collector)
{
    book(collector, false);
    return &collector->books;
}

json_t *collector_report_counts(struct collector *collector)
{
    json_t *report = books_to_json(collector_books(collector));
    json_object_set_new(report, "format", json_integer(COLLECTOR_REPORT_FORMAT));
    json_object_set_new(report, "run", json_integer(collector->run));
    json_object_set_new(report, "age_ms", json_integer(clock_now_ms() - collector->started_ms));
    return report;
}

static json_t *report_recent(const struct collector *collector, const char *name, json_t *list)
{
    json_int_t span_ms = MAX(clock_now_ms() - collector->last->began_ms, SHORTEST_SPAN_MS);
    return memory_require(
        json_pack("{si sI so}", "format", COLLECTOR_REPORT_FORMAT, "span_ms", span_ms, name, list));
}

json_t *collector_report_slots(struct collector *collector)
{
    book(collector, false);
    json_t *slots = memory_require(json_array());
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        json_int_t operations =
            (json_int_t)collector->present->operations[slot] + collector->last->operations[slot];
        if (operations > 0) {
            json_array_append_new(slots, json_integer(slot));
            json_array_append_new(slots, json_integer(operations));
        }
    }
    return report_recent(collector, "slots", slots);
}

json_t *collector_report_keys(struct collector *collector)
{
    take_samples(collector);
    struct hot_key *ranked = memory_resize(NULL, HOT_KEYS_PLACES, 2 * sizeof(*ranked));
    size_t count = hot_keys_rank(&collector->present->keys, &collector->last->keys, ranked);
    json_t *keys = memory_require(json_array());
    for (const struct hot_key *hot = ranked; hot < ranked + MIN(count, COLLECTOR_HOT_KEYS); hot++) {
        struct slice name = {hot->key.name, MIN(hot->key.length, METER_KEY_SIZE)};
        json_array_append_new(keys, json_pack("{so sI si si sf sf}", "key", key_text(name),
                                              "key_length", (json_int_t)hot->key.length, "database",
                                              hot->key.database, "slot", hot->key.slot,
                                              "operations", hot->weight, "writes", hot->writes));
    }
    free(ranked);
    return report_recent(collector, "keys", keys);
}
