#include "dashboard/snapshot/packed.h"

enum {
    LISTPACK_HEADER = 6,
    ZIPLIST_HEADER = 10,
    INTSET_HEADER = 8,
    END_MARK = 0xFF,
    COUNT_UNKNOWN = 65535,
    ZIPLIST_LONG_SIZE = 0xFE,
};

bool packed_open(struct packed *packed, enum packed_format format, struct slice bytes)
{
    size_t header = format == PACKED_LISTPACK  ? LISTPACK_HEADER
                    : format == PACKED_ZIPLIST ? ZIPLIST_HEADER
                                               : INTSET_HEADER;
    if (bytes.length < header)
        return false;
    *packed = (struct packed){
        .format = format,
        .start = bytes.data,
        .next = bytes.data + header,
        .end = bytes.data + bytes.length,
    };
    uint64_t first = number_little(bytes.data, 4);
    if (format == PACKED_INTSET)
        return (first == 2 || first == 4 || first == 8) &&
               number_little(bytes.data + 4, 4) * first == bytes.length - header;
    packed->end--;
    return bytes.length > header && first == bytes.length && (uint8_t)*packed->end == END_MARK;
}

/* Returns NULL if there are not so many bytes. */
static const char *take(struct packed *packed, uint64_t length)
{
    if (length > (uint64_t)(packed->end - packed->next))
        return NULL;
    packed->next += length;
    return packed->next - length;
}

static bool take_text(struct packed *packed, uint64_t length, struct packed_item *item)
{
    item->text = (struct slice){take(packed, length), length};
    return item->text.data != NULL;
}

static bool take_integer(struct packed *packed, size_t size, struct packed_item *item)
{
    const char *bytes = take(packed, size);
    if (bytes)
        item->number = number_signed_little(bytes, size);
    return bytes != NULL;
}

static bool take_listpack_content(struct packed *packed, struct packed_item *item)
{
    static const uint8_t integer_sizes[] = {2, 3, 4, 8};
    const char *bytes;
    unsigned first = (uint8_t)*packed->next++;
    if (first < 0x80) {
        item->number = first;
        return true;
    }
    if (first < 0xC0)
        return take_text(packed, first & 0x3F, item);
    if (first < 0xF0) {
        if (!(bytes = take(packed, 1)))
            return false;
        unsigned bits = (first & 0x1F) << 8 | (uint8_t)*bytes;
        if (first >= 0xE0)
            return take_text(packed, bits, item);
        item->number = (int64_t)(bits ^ 0x1000) - 0x1000;
        return true;
    }
    if (first == 0xF0) {
        bytes = take(packed, 4);
        return bytes && take_text(packed, number_little(bytes, 4), item);
    }
    return first <= 0xF4 && take_integer(packed, integer_sizes[first - 0xF1], item);
}

/* An item's size follows it, seven bits to a byte, for walking backwards. */
static bool take_back_length(struct packed *packed, uint64_t size)
{
    size_t count = 1;
    while (size >> 7 * count)
        count++;
    /* Redis puts a zero before the greatest size that two or more bytes can hold. */
    if (count > 1 && (size + 1) >> 7 * count && *packed->next == 0)
        count++;
    const char *bytes = take(packed, count);
    for (size_t i = 0; bytes && i < count; i++)
        if ((uint8_t)bytes[i] != ((size >> 7 * (count - 1 - i) & 127) | (i ? 128 : 0)))
            return false;
    return bytes != NULL;
}

static bool take_ziplist_item(struct packed *packed, struct packed_item *item)
{
    const char *bytes;
    uint64_t size_before = (uint8_t)*packed->next++;
    if (size_before >= ZIPLIST_LONG_SIZE) {
        if (size_before == END_MARK || !(bytes = take(packed, 4)))
            return false;
        size_before = number_little(bytes, 4);
    }
    if (size_before != packed->last_size || !(bytes = take(packed, 1)))
        return false;
    unsigned first = (uint8_t)*bytes;
    switch (first) {
    case 0x00 ... 0x3F:
        return take_text(packed, first, item);
    case 0x40 ... 0x7F:
        bytes = take(packed, 1);
        return bytes && take_text(packed, (first & 0x3F) << 8 | (uint8_t)*bytes, item);
    case 0x80:
        bytes = take(packed, 4);
        return bytes && take_text(packed, number_big(bytes, 4), item);
    case 0xFE:
        return take_integer(packed, 1, item);
    case 0xC0:
        return take_integer(packed, 2, item);
    case 0xF0:
        return take_integer(packed, 3, item);
    case 0xD0:
        return take_integer(packed, 4, item);
    case 0xE0:
        return take_integer(packed, 8, item);
    case 0xF1 ... 0xFD:
        item->number = first - 0xF1;
        return true;
    default:
        return false;
    }
}

static bool take_intset_item(struct packed *packed, struct packed_item *item)
{
    if (!take_integer(packed, (uint8_t)*packed->start, item) ||
        (packed->taken > 0 && item->number <= packed->last_number))
        return false;
    packed->last_number = item->number;
    return true;
}

bool packed_next(struct packed *packed, struct packed_item *item)
{
    const char *start = packed->next;
    *item = (struct packed_item){0};
    if (!packed_has_more(packed))
        return false;
    bool is_sound;
    if (packed->format == PACKED_LISTPACK)
        is_sound =
            take_listpack_content(packed, item) && take_back_length(packed, packed->next - start);
    else if (packed->format == PACKED_ZIPLIST)
        is_sound = take_ziplist_item(packed, item);
    else
        is_sound = take_intset_item(packed, item);
    packed->last_size = packed->next - start;
    packed->taken++;
    return is_sound;
}

bool packed_next_number(struct packed *packed, int64_t *number)
{
    struct packed_item item;
    if (!packed_next(packed, &item))
        return false;
    *number = item.number;
    return !item.text.data || slice_to_integer(item.text, number);
}

bool packed_close(const struct packed *packed)
{
    if (packed_has_more(packed))
        return false;
    if (packed->format == PACKED_INTSET)
        return true;
    bool is_ziplist = packed->format == PACKED_ZIPLIST;
    size_t last_offset = packed->end - packed->start - packed->last_size;
    if (is_ziplist && number_little(packed->start + 4, 4) != last_offset)
        return false;
    uint64_t count = number_little(packed->start + (is_ziplist ? 8 : 4), 2);
    return count == COUNT_UNKNOWN || count == packed->taken;
}

const char *packed_complaint(enum packed_format format)
{
    return format == PACKED_LISTPACK  ? "a listpack is malformed"
           : format == PACKED_ZIPLIST ? "a ziplist is malformed"
                                      : "an intset is malformed";
}
