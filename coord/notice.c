#include "coord/notice.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

struct notice_text notice_write(const struct topology *topology, const struct topology_move *move,
                                enum notice_kind kind, uint64_t hold)
{
    uint8_t slots[SLOT_COUNT / 8] = {0};
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        slots[slot / 8] |= (topology_move_of(topology, slot) == move) << slot % 8;
    struct notice_text text;
    text.length =
        snprintf(text.bytes, sizeof(text.bytes), "%d %" PRIu64 " %d ", (int)kind, hold, move->from);
    memcpy(text.bytes + text.length, slots, sizeof(slots));
    text.length += sizeof(slots);
    return text;
}

static bool take_number(struct slice *text, int64_t highest, int64_t *number)
{
    const char *space = text->length ? memchr(text->data, ' ', text->length) : NULL;
    if (!space)
        return false;
    struct slice digits = {text->data, space - text->data};
    *text = (struct slice){space + 1, text->length - digits.length - 1};
    return slice_to_integer(digits, number) && *number >= 0 && *number <= highest;
}

bool notice_read(struct slice text, struct notice *notice)
{
    int64_t kind, hold, from;
    if (!take_number(&text, NOTICE_ARRIVED, &kind) || !take_number(&text, INT64_MAX, &hold) ||
        !take_number(&text, INT_MAX, &from) || text.length != sizeof(notice->slots))
        return false;
    *notice = (struct notice){.kind = (enum notice_kind)kind, .hold = hold, .from = (int)from};
    memcpy(notice->slots, text.data, text.length);
    return true;
}
