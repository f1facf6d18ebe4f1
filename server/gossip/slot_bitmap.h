/* A set of slots, laid out as the bus carries it. A plain value; a zeroed one is empty. */
#pragma once

#include "common/slot.h"

struct slot_bitmap {
    uint8_t bytes[SLOT_COUNT / 8];
};

static inline bool slot_bitmap_has(const struct slot_bitmap *bitmap, unsigned slot)
{
    return bitmap->bytes[slot / 8] >> slot % 8 & 1;
}

static inline void slot_bitmap_add(struct slot_bitmap *bitmap, unsigned slot)
{
    bitmap->bytes[slot / 8] |= 1U << slot % 8;
}

static inline void slot_bitmap_remove(struct slot_bitmap *bitmap, unsigned slot)
{
    bitmap->bytes[slot / 8] &= ~(1U << slot % 8);
}

static inline void slot_bitmap_subtract(struct slot_bitmap *restrict bitmap,
                                        const struct slot_bitmap *restrict others)
{
    for (size_t index = 0; index < sizeof(bitmap->bytes); index++)
        bitmap->bytes[index] &= ~others->bytes[index];
}

/* The first slot in the set from `slot` on, or SLOT_COUNT. */
static inline unsigned slot_bitmap_next(const struct slot_bitmap *bitmap, unsigned slot)
{
    static const uint8_t none[8];
    while (slot < SLOT_COUNT && !slot_bitmap_has(bitmap, slot))
        slot +=
            slot % 64 == 0 && memcmp(bitmap->bytes + slot / 8, none, sizeof(none)) == 0 ? 64 : 1;
    return slot;
}

#define SLOT_BITMAP_EACH(slot, bitmap)                                                             \
    for (unsigned(slot) = slot_bitmap_next((bitmap), 0); (slot) < SLOT_COUNT;                      \
         (slot) = slot_bitmap_next((bitmap), (slot) + 1))
