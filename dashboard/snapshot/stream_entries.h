/* The entries of a stream, which are set aside until its groups have been built. */
#pragma once

#include "dashboard/snapshot/assembly.h"

struct stream_id {
    uint64_t ms, sequence;
};

static inline bool stream_id_is_before(struct stream_id left, struct stream_id right)
{
    return left.ms < right.ms || (left.ms == right.ms && left.sequence < right.sequence);
}

/* From VALUE_STREAM_ID_SIZE bytes. */
static inline struct stream_id stream_id_of(const char *bytes)
{
    return (struct stream_id){number_big(bytes, 8), number_big(bytes + 8, 8)};
}

/* Adds it as an argument. */
void stream_id_add(struct assembly *assembly, struct stream_id id);

/* Reads the nodes into the assembly's backlog. */
bool stream_entries_set_aside(struct assembly *assembly);

/* Makes an XADD of each entry there, none of which may be after `last`, and counts them. The counts
 * that a stream states are not checked: old servers wrote wrong ones, and new ones load those. */
bool stream_entries_add(struct assembly *assembly, struct stream_id last, uint64_t *count);
