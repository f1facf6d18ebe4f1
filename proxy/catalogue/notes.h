/* What proxies write down on each server about its catalogue: the scripts, functions and data
 * settings that all groups have in common. Proxies keep no state, and Redis does not give back a
 * script's body, so the notes are kept as the key patterns of disabled ACL users. Those are not
 * keys, and are not replicated. Unless an operator saves them, they are lost when the scripts are;
 * in case one has, a stamp names the run of the server that it was written in.
 *
 * A user is named keyway:FORMAT:CLUSTER:NOTE, so notes of another format or cluster are unseen. */
#pragma once

#include "common/buffer/rope.h"
#include "common/resp/reply.h"
#include "coord/topology.h"

enum note {
    NOTE_STAMP,    /* one pattern, the version; and a channel, `complete:RUN` or `partial:RUN` */
    NOTE_SCRIPTS,  /* a pattern for each body */
    NOTE_SETTINGS, /* a pattern for each name given to CONFIG SET; the server has the value */
    NOTE_FLUSH,    /* one pattern, the version of the last SCRIPT FLUSH */
};

/* A server copies all of a user to add a pattern, which is one reason for these. */
#define NOTES_MOST_SCRIPTS 1000
#define NOTES_MOST_SCRIPT_BYTES (4 * MIB)
#define NOTES_LARGEST_SCRIPT (1 * MIB)

struct stamp {
    enum stamp_state {
        STAMP_UNREADABLE, /* the server has no ACL command, or did not answer */
        STAMP_MISSING,    /* it is new, or has restarted */
        STAMP_PARTIAL,    /* it has not been found equal to the others, so it overrules nobody */
        STAMP_COMPLETE,
    } state;
    int64_t version;  /* the time of the last change that it took, in µs; 0 before any */
    struct slice run; /* the server's run_id, if known; a view of an answer */
};

struct note_name {
    char text[64];
};

struct note_name notes_name(const struct topology *topology, enum note note);

/* Each of these appends one command. */
void notes_encode_read(struct buffer_pool *pool, struct rope *rope, const struct topology *topology,
                       enum note note);
void notes_encode_erase(struct buffer_pool *pool, struct rope *rope,
                        const struct topology *topology, enum note note);
void notes_encode_version(struct buffer_pool *pool, struct rope *rope,
                          const struct topology *topology, enum note note, int64_t version);
void notes_encode_stamp(struct buffer_pool *pool, struct rope *rope,
                        const struct topology *topology, struct stamp stamp);
void notes_encode_add(struct buffer_pool *pool, struct rope *rope, const struct topology *topology,
                      enum note note, struct slice text);

/* The run_id in an answer to INFO, or nothing. */
struct slice notes_run(struct reply info);

/* The rest read the answer to notes_encode_read(). */
struct stamp notes_stamp(struct reply answer);

/* For notes_next_entry(). */
struct slice notes_entries(struct reply answer);

/* Takes the first entry off `entries`. As it is, it can be given to ACL SETUSER. */
bool notes_next_entry(struct slice *entries, struct slice *entry);

/* The text that an entry stands for. The caller frees its data. */
struct slice notes_decode(struct slice entry);
