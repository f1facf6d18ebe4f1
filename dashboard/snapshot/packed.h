/* Walks the items of a listpack, a ziplist or an intset, and checks its structure on the way. */
#pragma once

#include "common/decimal.h"
#include "dashboard/snapshot/numbers.h"

enum packed_format {
    PACKED_NONE,
    PACKED_LISTPACK,
    PACKED_ZIPLIST,
    PACKED_INTSET,
};

struct packed {
    enum packed_format format;
    const char *start, *next, *end; /* `end` is before any end mark */
    uint64_t taken;
    size_t last_size;    /* of the item before `next` */
    int64_t last_number; /* of an intset */
};

struct packed_item {
    struct slice text; /* `data` is NULL for an integer */
    int64_t number;
};

/* These return false if the bytes are unsound. Taking an item that is not there counts as that. */
bool packed_open(struct packed *packed, enum packed_format format, struct slice bytes);
bool packed_next(struct packed *packed, struct packed_item *item);
bool packed_next_number(struct packed *packed, int64_t *number);
/* Whether every item has been taken, and the header agrees with them. */
bool packed_close(const struct packed *packed);

static inline bool packed_has_more(const struct packed *packed)
{
    return packed->next < packed->end;
}

static inline struct slice packed_text(const struct packed_item *item, struct decimal *digits)
{
    return item->text.data ? item->text : decimal_write(digits, item->number);
}

/* Words for an error, such as "a listpack is malformed". */
const char *packed_complaint(enum packed_format format);
