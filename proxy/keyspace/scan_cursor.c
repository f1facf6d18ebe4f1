#include "proxy/keyspace/scan_cursor.h"

#include <sys/param.h>

#include "common/slot.h"

/* A cursor's fields, from its lowest bit: setbacks, floor, the size of the server's cursor, that
 * cursor, the group, and in all the bits that are left, the check. */
enum {
    CURSOR_BITS = 53,
    SETBACK_BITS = 2,
    FLOOR_BITS = 4,
    SIZE_BITS = 2,
    FLOOR_UNIT = SLOT_COUNT >> FLOOR_BITS,
    MOST_SETBACKS = (1 << SETBACK_BITS) - 1,
    LARGEST_SIZE = (1 << SIZE_BITS) - 1,
    RUN_LEAP = 64,
};

static const unsigned server_cursor_bits[LARGEST_SIZE + 1] = {16, 21, 26, 31};
static const int64_t strides[MOST_SETBACKS + 1] = {1, 100, 1000, 10000};

/* Where one group stands in the walk, counting only slots from the floor on. */
struct outlook {
    uint64_t earlier_slots, own_slots; /* fingerprints of sets */
    bool has_slots;
    unsigned lowest_left; /* the first slot that no earlier group owns */
    size_t next_group;    /* SIZE_MAX after the last */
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

/* The slot after the run from `first` that has one owner. Each SCAN goes through every run several
 * times, hence the leaps. */
static unsigned run_limit(const uint16_t *owners, unsigned first)
{
    unsigned last = first;
    while (last + RUN_LEAP < SLOT_COUNT &&
           memcmp(owners + last, owners + last + 1, RUN_LEAP * sizeof(*owners)) == 0)
        last += RUN_LEAP;
    while (last + 1 < SLOT_COUNT && owners[last + 1] == owners[first])
        last++;
    return last + 1;
}

/* With SIZE_MAX for `group`, the next group is the first to visit. */
static struct outlook outlook_of(struct scan_map map, size_t group, unsigned floor)
{
    if (!map.owners)
        return (struct outlook){.has_slots = group == 0, .next_group = group == 0 ? SIZE_MAX : 0};

    uint16_t places[SLOT_COUNT]; /* by group: its place in the order, from 1 */
    memset(places, 0, map.group_count * sizeof(*places));
    uint16_t place_count = 0;
    struct outlook outlook = {.lowest_left = SLOT_COUNT, .next_group = SIZE_MAX};
    for (unsigned first = 0, limit; first < SLOT_COUNT; first = limit) {
        limit = run_limit(map.owners, first);
        size_t owner = map.owners[first];
        if (!places[owner])
            places[owner] = ++place_count;
        if (limit <= floor)
            continue;
        first = MAX(first, floor);
        /* Neighbours' terms cancel, so a sum does not depend on how a set is cut into runs. */
        uint64_t fingerprint = mix(limit) - mix(first);
        if (group != SIZE_MAX && (!places[group] || places[owner] < places[group])) {
            outlook.earlier_slots += fingerprint;
            continue;
        }
        outlook.lowest_left = MIN(outlook.lowest_left, first);
        if (owner == group) {
            outlook.own_slots += fingerprint;
            outlook.has_slots = true;
        } else if (outlook.next_group == SIZE_MAX || places[owner] < places[outlook.next_group]) {
            outlook.next_group = owner;
        }
    }
    return outlook;
}

/* Size 0 is not used for a server's cursor of 0, so that only the end of a walk is all zeros. */
static unsigned size_of(uint64_t server_cursor)
{
    unsigned size = server_cursor == 0 ? 1 : 0;
    while (size < LARGEST_SIZE && server_cursor >> server_cursor_bits[size])
        size++;
    return size;
}

static unsigned group_bits(struct scan_map map)
{
    unsigned bits = 0;
    while ((map.group_count - 1) >> bits)
        bits++;
    return bits;
}

/* A group that has not been begun may have any slots and any server. */
static uint64_t check_of(struct scan_map map, const struct scan_step *step, struct slice run_id)
{
    struct outlook outlook = outlook_of(map, step->group, step->floor);
    uint64_t check = mix(outlook.earlier_slots);
    if (step->server_cursor != 0) {
        check = mix(mix(check ^ outlook.own_slots) ^ step->server_cursor);
        for (size_t index = 0; index < run_id.length; index++)
            check = mix(check ^ (unsigned char)run_id.data[index]);
    }
    return low_bits(check, CURSOR_BITS - SETBACK_BITS - FLOOR_BITS - SIZE_BITS - group_bits(map) -
                               server_cursor_bits[size_of(step->server_cursor)]);
}

static uint64_t pack(struct scan_map map, const struct scan_step *step, struct slice run_id)
{
    unsigned size = size_of(step->server_cursor);
    uint64_t cursor = check_of(map, step, run_id);
    cursor = cursor << group_bits(map) | step->group;
    cursor = cursor << server_cursor_bits[size] | step->server_cursor;
    cursor = cursor << SIZE_BITS | size;
    cursor = cursor << FLOOR_BITS | step->floor / FLOOR_UNIT;
    return cursor << SETBACK_BITS | step->setbacks;
}

static uint64_t take_bits(uint64_t *cursor, unsigned count)
{
    uint64_t bits = low_bits(*cursor, count);
    *cursor >>= count;
    return bits;
}

static struct scan_step first_step(struct scan_map map, unsigned floor, unsigned setbacks)
{
    struct scan_step step = {.group = outlook_of(map, SIZE_MAX, floor).next_group,
                             .floor = floor,
                             .setbacks = MIN(setbacks, MOST_SETBACKS)};
    step.check = check_of(map, &step, slice_of(""));
    return step;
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

struct scan_step scan_cursor_open(struct scan_map map, uint64_t cursor)
{
    if (cursor == 0)
        return first_step(map, 0, 0);
    struct scan_step step;
    step.setbacks = take_bits(&cursor, SETBACK_BITS);
    step.floor = take_bits(&cursor, FLOOR_BITS) * FLOOR_UNIT;
    unsigned size = take_bits(&cursor, SIZE_BITS);
    step.server_cursor = take_bits(&cursor, server_cursor_bits[size]);
    step.group = take_bits(&cursor, group_bits(map));
    step.check = cursor;
    bool is_possible = step.group < map.group_count &&
                       outlook_of(map, step.group, step.floor).has_slots &&
                       (step.server_cursor != 0 || scan_step_holds(map, &step, slice_of("")));
    return is_possible ? step : first_step(map, step.floor, step.setbacks + 1);
}

int64_t scan_step_stride(const struct scan_step *step)
{
    return strides[step->setbacks];
}

bool scan_step_holds(struct scan_map map, const struct scan_step *step, struct slice run_id)
{
    return step->check == check_of(map, step, run_id);
}

uint64_t scan_cursor_after(struct scan_map map, const struct scan_step *step, struct slice run_id,
                           uint64_t server_cursor)
{
    struct scan_step next = *step;
    /* A server counts with its bits reversed, so without the high ones it only repeats a little. */
    next.server_cursor = low_bits(server_cursor, server_cursor_bits[LARGEST_SIZE]);
    if (server_cursor == 0) {
        next.group = outlook_of(map, step->group, step->floor).next_group;
        if (next.group == SIZE_MAX)
            return 0;
        next.floor = outlook_of(map, next.group, step->floor).lowest_left / FLOOR_UNIT * FLOOR_UNIT;
    }
    return pack(map, &next, run_id);
}

uint64_t scan_cursor_back(struct scan_map map, const struct scan_step *step)
{
    struct scan_step first = first_step(map, step->floor, step->setbacks + 1);
    return pack(map, &first, slice_of(""));
}
