/* The events that operators want to hear of. Each is logged, kept among the latest, and given to
 * the readers. Belongs to one event loop. */
#pragma once

#include <sys/queue.h>

#include "coord/topology.h"

enum {
    CHRONICLE_LIMIT = 1024
};

enum entry_kind {
    ENTRY_SUSPECT,
    ENTRY_DOWN,
    ENTRY_RECOVERED,
    ENTRY_PROMOTED,
    ENTRY_REJOINED,
    ENTRY_UNPROTECTED,
    ENTRY_PROTECTED,
    ENTRY_MOVED,
    ENTRY_JOINED,
    ENTRY_LEFT,
    ENTRY_SWITCHED,
};

struct chronicle_entry {
    int64_t id; /* rises; Unix time in microseconds, so it also does from one leader to the next */
    enum entry_kind kind;
    int group;
    char server[ADDRESS_TEXT_SIZE];
    struct error text;
};

struct chronicle_reader {
    LIST_ENTRY(chronicle_reader) link;
    /* There is a new entry. May remove this reader and no other. */
    void (*wake)(struct chronicle_reader *reader);
};

/* Starts zeroed. */
struct chronicle {
    struct chronicle_entry *entries; /* a ring */
    size_t count;                    /* ever */
    LIST_HEAD(, chronicle_reader) readers;
};

void chronicle_clear(struct chronicle *chronicle);

__attribute__((format(printf, 5, 6))) void chronicle_add(struct chronicle *chronicle,
                                                         enum entry_kind kind, int group,
                                                         const struct address *server,
                                                         const char *format, ...);

/* Adds what happened between two topologies. */
void chronicle_compare(struct chronicle *chronicle, const struct topology *before,
                       const struct topology *after);

/* The oldest entry with a higher id, or NULL. Valid until the next is added. */
const struct chronicle_entry *chronicle_next(const struct chronicle *chronicle, int64_t id);

const char *chronicle_kind_name(enum entry_kind kind);
