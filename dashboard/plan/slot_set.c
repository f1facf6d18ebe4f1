#include "dashboard/plan/slot_set.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"

enum {
    RANGES_SHOWN = 3
};

static bool add_range(struct slot_set *set, long long first, long long last, struct error *error)
{
    if (first < 0 || first >= SLOT_COUNT || last < 0 || last >= SLOT_COUNT)
        return error_set(error, "there is no slot %lld; slots go from 0 to %d",
                         first < 0 || first >= SLOT_COUNT ? first : last, SLOT_COUNT - 1);
    if (first > last)
        return error_set(error, "the range %lld-%lld is reversed; write %lld-%lld", first, last,
                         last, first);
    memset(&set->has[first], true, last - first + 1);
    return true;
}

static bool take_number(const char **text, long long *number)
{
    *text += strspn(*text, " ");
    if (!isdigit((unsigned char)**text))
        return false;
    char *end;
    *number = strtoll(*text, &end, 10);
    *text = end + strspn(end, " ");
    return true;
}

bool slot_set_parse(struct slot_set *set, const char *text, struct error *error)
{
    *set = (struct slot_set){0};
    long long first, last;
    for (const char *next = text; take_number(&next, &first); next++) {
        last = first;
        if (*next == '-') {
            next++;
            if (!take_number(&next, &last))
                break;
        }
        if (!add_range(set, first, last, error))
            return false;
        if (!*next)
            return true;
        if (*next != ',')
            break;
    }
    return error_set(error, "\"%.100s\" is not a list of slots; write it like 0-99,200,300-399",
                     text);
}

bool slot_set_from_json(struct slot_set *set, const json_t *ranges, struct error *error)
{
    *set = (struct slot_set){0};
    size_t index;
    json_t *range;
    json_array_foreach (ranges, index, range) {
        json_int_t first, last;
        if (json_unpack(range, "[II!]", &first, &last) != 0)
            break;
        if (!add_range(set, first, last, error))
            return false;
    }
    return (index > 0 && index == json_array_size(ranges)) ||
           error_set(error, "slots must be one or more ranges, like [[0, 99], [200, 200]]");
}

json_t *slot_set_to_json(const struct slot_set *set)
{
    json_t *ranges = memory_require(json_array());
    for (int slot = 0; slot < SLOT_COUNT; slot++) {
        if (!set->has[slot])
            continue;
        int first = slot;
        while (slot + 1 < SLOT_COUNT && set->has[slot + 1])
            slot++;
        json_array_append_new(ranges, json_pack("[ii]", first, slot));
    }
    return ranges;
}

static unsigned bound(const json_t *range, size_t index)
{
    return json_integer_value(json_array_get(range, index));
}

unsigned slot_ranges_count(const json_t *ranges)
{
    unsigned count = 0;
    size_t index;
    json_t *range;
    json_array_foreach (ranges, index, range)
        count += bound(range, 1) - bound(range, 0) + 1;
    return count;
}

struct slot_ranges_text slot_ranges_describe(const json_t *ranges)
{
    struct slot_ranges_text words = {"none"};
    if (json_array_size(ranges) > RANGES_SHOWN) {
        snprintf(words.text, sizeof(words.text), "%u in %zu ranges", slot_ranges_count(ranges),
                 json_array_size(ranges));
        return words;
    }
    size_t length = 0, index;
    json_t *range;
    json_array_foreach (ranges, index, range) {
        unsigned first = bound(range, 0), last = bound(range, 1);
        length += snprintf(words.text + length, sizeof(words.text) - length,
                           first == last ? "%s%u" : "%s%u-%u", index ? "," : "", first, last);
    }
    return words;
}
