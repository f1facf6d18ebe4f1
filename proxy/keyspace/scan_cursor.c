#include "proxy/keyspace/scan_cursor.h"

#include <sys/param.h>

/* A cursor's fields, from its lowest bit: setbacks; in a sharded database the low bits of the base,
 * whether a later commit has been seen, after a setback what is done, the size of the group's label
 * and that label; the size of the server's cursor and that cursor; and in the rest, the check. */
enum {
    CURSOR_BITS = 53,
    SETBACK_BITS = 2,
    BASE_BITS = 8,
    DONE_BITS = 4,
    SIZE_BITS = 2,
    LEAST_CHECK_BITS = 6,
    MOST_SETBACKS = (1 << SETBACK_BITS) - 1,
    LARGEST_SIZE = (1 << SIZE_BITS) - 1,
    /* A base that seems older may really be a later commit than this proxy knows of. */
    OLDEST_BASE = 191,
    NOTHING_DONE = -1,
};

static const unsigned label_bits[LARGEST_SIZE + 1] = {3, 6, 10, 14};
static const unsigned server_cursor_bits[LARGEST_SIZE + 1] = {16, 21, 26, 31};
static const int64_t strides[MOST_SETBACKS + 1] = {1, 100, 1000, 10000};

struct fields {
    uint64_t bits;
    unsigned used;
};

static uint64_t low_bits(uint64_t number, unsigned count)
{
    return number & (((uint64_t)1 << count) - 1);
}

/* The finaliser of SplitMix64. */
static uint64_t mix(uint64_t number)
{
    number += 0x9e3779b97f4a7c15;
    number = (number ^ number >> 30) * 0xbf58476d1ce4e5b9;
    number = (number ^ number >> 27) * 0x94d049bb133111eb;
    return number ^ number >> 31;
}

static void put(struct fields *fields, uint64_t number, unsigned count)
{
    fields->bits |= low_bits(number, count) << fields->used;
    fields->used += count;
}

static uint64_t take(struct fields *fields, unsigned count)
{
    uint64_t number = low_bits(fields->bits >> fields->used, count);
    fields->used += count;
    return number;
}

static unsigned size_of(const unsigned *sizes, uint64_t number)
{
    unsigned size = 0;
    while (size < LARGEST_SIZE && number >> sizes[size])
        size++;
    return size;
}

static unsigned server_bits(const struct fields *fields, unsigned size)
{
    return MIN(server_cursor_bits[size], CURSOR_BITS - LEAST_CHECK_BITS - fields->used);
}

/* Ids outlast the removal of other groups. Where they are too large, indexes have to do. */
static bool labels_are_ids(const struct topology *topology)
{
    return topology->last_group <= 1 << label_bits[LARGEST_SIZE];
}

static unsigned label_of(const struct topology *topology, size_t group)
{
    return labels_are_ids(topology) ? (unsigned)topology->groups[group].id - 1 : group;
}

/* Rounds down to a fixed grid, so that the rounding does not add up as the base advances. Code 0 is
 * for nothing done. */
static int64_t decode_done(int64_t base, unsigned code)
{
    static const struct {
        int unit, back;
    } grids[1 << DONE_BITS] = {{1, 0},  {1, 1},  {1, 2},  {1, 3}, {1, 4},  {1, 5},
                               {4, 1},  {4, 2},  {4, 3},  {4, 4}, {16, 1}, {16, 2},
                               {16, 3}, {64, 1}, {64, 2}, {64, 3}};
    int64_t done = (base / grids[code].unit - grids[code].back) * grids[code].unit;
    return code == 0 ? NOTHING_DONE : MAX(done, 0);
}

static unsigned encode_done(const struct scan_step *step)
{
    for (unsigned code = 1; code < 1 << DONE_BITS; code++)
        if (decode_done(step->base, code) <= step->done)
            return code;
    return 0;
}

static bool arrived_after(const struct topology *topology, unsigned age, int64_t commit)
{
    return commit == NOTHING_DONE || age < topology->commits - commit;
}

static bool is_wanted(const struct topology *topology, const struct scan_step *step, size_t index)
{
    const struct topology_group *group = &topology->groups[index];
    return group->has_slots && arrived_after(topology, group->least_age, step->done);
}

/* Makes the base the latest commit, unless a slot has come since to one of the first groups. */
static bool advance_base(const struct topology *topology, struct scan_step *step, size_t count)
{
    for (size_t group = 0; group < count; group++)
        if (arrived_after(topology, topology->groups[group].least_age, step->base))
            return false;
    step->base = (int64_t)topology->commits;
    return true;
}

/* Goes to the beginning of the first wanted group from `group` on, in a new pass if need be. False
 * if the walk is over. */
static bool seek(const struct topology *topology, struct scan_step *step, size_t group)
{
    step->server_cursor = 0;
    for (;; group = 0) {
        while (group < topology->group_count && !is_wanted(topology, step, group))
            group++;
        bool is_clean = advance_base(topology, step, group);
        step->group = group;
        if (group < topology->group_count || is_clean)
            return group < topology->group_count;
        step->done = step->base;
        step->base = (int64_t)topology->commits;
        step->setbacks = MIN(step->setbacks + 1, MOST_SETBACKS);
    }
}

/* A group that has not been begun may have any server. */
static uint64_t check_of(const struct topology *topology, const struct scan_step *step,
                         struct slice run_id)
{
    uint64_t check = mix(step->server_cursor);
    if (topology)
        check = mix(mix(check ^ step->base) ^ topology->lineage);
    if (topology && !labels_are_ids(topology))
        check = mix(mix(check ^ topology->last_group) ^ topology->group_count);
    for (size_t index = 0; step->server_cursor != 0 && index < run_id.length; index++)
        check = mix(check ^ (unsigned char)run_id.data[index]);
    return check;
}

/* A server counts with its bits reversed, so without high ones that do not fit it only repeats a
 * little. `step` is left as the cursor has it. */
static uint64_t pack(const struct topology *topology, struct scan_step *step, struct slice run_id)
{
    struct fields fields = {0};
    put(&fields, step->setbacks, SETBACK_BITS);
    if (topology) {
        put(&fields, step->base, BASE_BITS);
        put(&fields, (uint64_t)step->base < topology->commits, 1);
        put(&fields, encode_done(step), step->setbacks > 0 ? DONE_BITS : 0);
        unsigned label = label_of(topology, step->group), size = size_of(label_bits, label);
        put(&fields, size, SIZE_BITS);
        put(&fields, label, label_bits[size]);
    }
    fields.used += SIZE_BITS;
    step->server_cursor = low_bits(step->server_cursor, server_bits(&fields, LARGEST_SIZE));
    fields.used -= SIZE_BITS;
    /* Size 0 is not used for 0, so that only the end of a walk is all zeros. */
    unsigned size = step->server_cursor ? size_of(server_cursor_bits, step->server_cursor) : 1;
    put(&fields, size, SIZE_BITS);
    put(&fields, step->server_cursor, server_bits(&fields, size));
    put(&fields, check_of(topology, step, run_id), CURSOR_BITS - fields.used);
    return fields.bits;
}

static struct scan_step first_step(const struct topology *topology, unsigned setbacks)
{
    struct scan_step step = {.setbacks = MIN(setbacks, MOST_SETBACKS), .done = NOTHING_DONE};
    if (topology) {
        step.base = (int64_t)topology->commits;
        seek(topology, &step, 0);
    }
    return step;
}

/* Sets `group` to the first from the label on. False if this topology cannot continue the walk. */
static bool unpack_place(const struct topology *topology, struct fields *fields,
                         struct scan_step *step, unsigned *label)
{
    uint64_t age = low_bits(topology->commits - take(fields, BASE_BITS), BASE_BITS);
    bool has_seen_later = take(fields, 1);
    step->base = (int64_t)(topology->commits - age);
    step->done = decode_done(step->base, take(fields, step->setbacks > 0 ? DONE_BITS : 0));
    unsigned size = take(fields, SIZE_BITS);
    *label = take(fields, label_bits[size]);
    while (step->group < topology->group_count && label_of(topology, step->group) < *label)
        step->group++;
    return age <= MIN(OLDEST_BASE, topology->commits) && (age > 0 || !has_seen_later);
}

bool scan_cursor_parse(struct slice text, uint64_t *cursor)
{
    size_t length = text.length ? strnlen(text.data, text.length) : 0;
    bool has_sign = length > 1 && (text.data[0] == '-' || text.data[0] == '+');
    uint64_t sum = 0;
    for (size_t index = has_sign ? 1 : 0; index < length; index++) {
        int digit = text.data[index] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, digit, &sum))
            return false;
    }
    *cursor = has_sign && text.data[0] == '-' ? -sum : sum;
    return true;
}

struct scan_step scan_cursor_open(const struct topology *topology, uint64_t cursor)
{
    if (cursor == 0)
        return first_step(topology, 0);
    struct fields fields = {.bits = cursor};
    struct scan_step step = {.setbacks = take(&fields, SETBACK_BITS), .done = NOTHING_DONE};
    unsigned label = 0;
    bool is_possible = !topology || unpack_place(topology, &fields, &step, &label);
    unsigned size = take(&fields, SIZE_BITS);
    step.server_cursor = take(&fields, server_bits(&fields, size));
    step.check_bits = CURSOR_BITS - fields.used;
    step.check = take(&fields, step.check_bits);
    if (is_possible && topology && step.server_cursor != 0)
        is_possible = step.group < topology->group_count && label_of(topology, step.group) == label;
    if (is_possible && step.server_cursor == 0) {
        is_possible = scan_step_holds(topology, &step, slice_of("")) &&
                      (!topology || seek(topology, &step, step.group));
        step.check = step.check_bits = 0;
    }
    return is_possible ? step : first_step(topology, step.setbacks + 1);
}

int64_t scan_step_stride(const struct scan_step *step)
{
    return strides[step->setbacks];
}

unsigned scan_step_age_limit(const struct topology *topology, const struct scan_step *step)
{
    return step->done == NOTHING_DONE ? 0 : topology->commits - step->done;
}

bool scan_step_holds(const struct topology *topology, const struct scan_step *step,
                     struct slice run_id)
{
    return step->check == low_bits(check_of(topology, step, run_id), step->check_bits);
}

uint64_t scan_cursor_after(const struct topology *topology, const struct scan_step *step,
                           struct slice run_id, uint64_t server_cursor)
{
    struct scan_step next = *step;
    if (server_cursor == 0 || (topology && !is_wanted(topology, step, step->group)))
        return topology && seek(topology, &next, step->group + 1) ? pack(topology, &next, run_id)
                                                                  : 0;
    next.server_cursor = server_cursor;
    if (topology)
        advance_base(topology, &next, step->group + 1);
    uint64_t cursor = pack(topology, &next, run_id);
    if (next.server_cursor != step->server_cursor)
        return cursor;
    /* All the progress was in bits that do not fit. */
    next.setbacks = MIN(next.setbacks + 1, MOST_SETBACKS);
    return pack(topology, &next, run_id);
}

uint64_t scan_cursor_back(const struct topology *topology, const struct scan_step *step)
{
    struct scan_step first = first_step(topology, step->setbacks + 1);
    return pack(topology, &first, slice_of(""));
}
