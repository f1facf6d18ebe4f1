#include "dashboard/snapshot/value_type.h"

static const struct value_type types[UINT8_MAX + 1] = {
    [0] = {.layout = LAYOUT_STRING, .version = 9},
    [1] = {LAYOUT_COUNTED, 9, "RPUSH", ELEMENT_SINGLE, PACKED_NONE},
    [2] = {LAYOUT_COUNTED, 9, "SADD", ELEMENT_SINGLE, PACKED_NONE},
    [3] = {LAYOUT_COUNTED, 9, "ZADD", ELEMENT_TEXT_SCORE, PACKED_NONE},
    [4] = {LAYOUT_COUNTED, 9, "HSET", ELEMENT_FIELD, PACKED_NONE},
    [5] = {LAYOUT_COUNTED, 9, "ZADD", ELEMENT_BINARY_SCORE, PACKED_NONE},
    [6] = {.layout = LAYOUT_PRE_RELEASE},
    [7] = {.layout = LAYOUT_MODULE, .version = 9},
    [9] = {.layout = LAYOUT_OBSOLETE},
    [10] = {.layout = LAYOUT_OBSOLETE},
    [11] = {LAYOUT_PACKED, 9, "SADD", ELEMENT_SINGLE, PACKED_INTSET},
    [12] = {LAYOUT_PACKED, 9, "ZADD", ELEMENT_TEXT_SCORE, PACKED_ZIPLIST},
    [13] = {LAYOUT_PACKED, 9, "HSET", ELEMENT_FIELD, PACKED_ZIPLIST},
    [14] = {LAYOUT_NODES, 9, "RPUSH", ELEMENT_SINGLE, PACKED_ZIPLIST},
    [15] = {.layout = LAYOUT_STREAM, .version = 9},
    [16] = {LAYOUT_PACKED, 10, "HSET", ELEMENT_FIELD, PACKED_LISTPACK},
    [17] = {LAYOUT_PACKED, 10, "ZADD", ELEMENT_TEXT_SCORE, PACKED_LISTPACK},
    [18] = {LAYOUT_TAGGED_NODES, 10, "RPUSH", ELEMENT_SINGLE, PACKED_LISTPACK},
    [19] = {.layout = LAYOUT_STREAM, .version = 10},
    [20] = {LAYOUT_PACKED, 11, "SADD", ELEMENT_SINGLE, PACKED_LISTPACK},
    [21] = {.layout = LAYOUT_STREAM, .version = 11},
    [22] = {.layout = LAYOUT_PRE_RELEASE},
    [23] = {.layout = LAYOUT_PRE_RELEASE},
    [24] = {LAYOUT_COUNTED, 12, "HSET", ELEMENT_DATED_FIELD, PACKED_NONE},
    [25] = {LAYOUT_PACKED, 12, "HSET", ELEMENT_DATED_FIELD, PACKED_LISTPACK},
};

const struct value_type *value_type_of(uint8_t byte)
{
    return &types[byte];
}
