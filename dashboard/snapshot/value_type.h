/* What the type byte before a key says of its value. */
#pragma once

#include "dashboard/snapshot/packed.h"

enum value_layout {
    LAYOUT_UNKNOWN,
    LAYOUT_OBSOLETE,    /* no release since Redis 5.0 writes it */
    LAYOUT_PRE_RELEASE, /* only release candidates wrote it */
    LAYOUT_STRING,
    LAYOUT_COUNTED,      /* a count, and so many elements */
    LAYOUT_PACKED,       /* one string that holds the elements */
    LAYOUT_NODES,        /* a count, and so many such strings */
    LAYOUT_TAGGED_NODES, /* the same, each after a tag: it may be one bare element instead */
    LAYOUT_STREAM,
    LAYOUT_MODULE,
};

enum value_element {
    ELEMENT_SINGLE,
    ELEMENT_FIELD,        /* a name and a value */
    ELEMENT_DATED_FIELD,  /* those and a deadline; the earliest comes before the whole value */
    ELEMENT_TEXT_SCORE,   /* a member and its score */
    ELEMENT_BINARY_SCORE, /* the same, with the score as a double */
};

struct value_type {
    enum value_layout layout;
    int version;         /* the first RDB version to have it, or 9 if that is later */
    const char *command; /* that adds elements */
    enum value_element element;
    enum packed_format format;
};

enum {
    VALUE_OLDEST_VERSION = 9,
    VALUE_NEWEST_VERSION = 12,
    VALUE_STREAM_COUNTERS_VERSION = 10, /* entries added, deleted and read */
    VALUE_STREAM_ACTIVITY_VERSION = 11, /* when a consumer was last active */
    VALUE_STREAM_ID_SIZE = 16,
    VALUE_TIME_SIZE = 8,
    VALUE_SCORE_NAN = 253, /* in place of a score's length, as are the next two */
    VALUE_SCORE_INFINITY = 254,
    VALUE_SCORE_MINUS_INFINITY = 255,
};

/* Never NULL. */
const struct value_type *value_type_of(uint8_t byte);
