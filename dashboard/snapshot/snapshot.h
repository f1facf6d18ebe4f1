/* Reads an RDB snapshot, of version 9 to 12, as it arrives, and hands over each wanted key in a
 * form that a server takes without a long pause. Its memory does not depend on the size of the
 * snapshot or of a value. Any thread may run it.
 *
 * - A value is small if it has at most 1,000 elements and 64 KiB. A piece has at most 500 elements,
 *   and ends once it has 128 KiB. An element, or a stream's entry, is never split.
 * - It takes 11 MiB of heap at most. A key, element, listpack or module's value of over 1 MiB is
 *   mapped from a temporary file, and a big stream waits in one until its groups have been read.
 * - The structure of a wanted value is checked, but not whether its members are distinct. The
 *   checksum comes last, so a sink may have been given damaged data before the reading fails.
 * - An empty list, set, sorted set or hash is left out, as Redis does when it loads one.
 * - Pieces do not keep the times at which a stream's consumers were last seen and active. A
 *   score of -0 becomes 0 if it arrives while the receiver still keeps the set packed.
 * - Field deadlines are set by HPEXPIREAT pieces. If all of them pass, no key is left for `end`. */
#pragma once

#include "dashboard/transfer/intake.h"

enum {
    SNAPSHOT_NONE = -1
};

struct snapshot_key {
    int database;
    struct slice name;
    int64_t deadline_ms;       /* Unix time, which may have passed; or SNAPSHOT_NONE */
    int64_t idle_s, frequency; /* each may be SNAPSHOT_NONE */
    bool is_stream;
    bool has_field_deadlines; /* a hash of Redis 7.4 */
};

/* What each is given is valid during the call only. One that returns false ends the reading. */
struct snapshot_sink {
    bool (*wants)(void *context, const struct snapshot_key *key);
    /* A small value, as a payload for RESTORE. `weight` is about the memory that it will take. */
    bool (*whole)(void *context, const struct snapshot_key *key, struct slice payload,
                  size_t weight, struct error *error);
    /* In place of that, a small string whose key has no idle time or frequency. May be NULL. */
    bool (*string)(void *context, const struct snapshot_key *key, struct slice value,
                   struct error *error);
    /* A big one follows in pieces. Gives the name to build it under, which must not exist, and
     * must stay valid until `end`. */
    bool (*begin)(void *context, const struct snapshot_key *key, struct slice *name,
                  struct error *error);
    /* One command that builds it, and takes a server about a millisecond. None sets the key's
     * deadline. */
    bool (*piece)(void *context, const struct slice *arguments, size_t count, struct error *error);
    bool (*end)(void *context, const struct snapshot_key *key, struct error *error);
    /* A library's source, for FUNCTION LOAD. May be NULL. */
    bool (*function)(void *context, struct slice code, struct error *error);
    /* A field such as repl-stream-db. May be NULL. */
    void (*auxiliary)(void *context, struct slice name, struct slice value);
    void *context;
};

struct snapshot_options {
    /* The newest RDB version that the receiver reads. Values are written anew if they need more. */
    int version;
    /* Whether a wanted value of a module's type is handed over whole. If not, it is refused, and so
     * is a module's own data. An unwanted one is passed over either way. */
    bool takes_modules;
    const char *spool_directory; /* for temporary files */
    /* The receiver has neither replicas nor an append-only file. A big string then goes as one SET,
     * which does not pause it. Otherwise its first piece takes as long as clearing its memory. */
    bool is_unreplicated;
};

/* Reads from the first byte of the header to the last of the checksum, and no further. */
bool snapshot_read(struct intake *intake, const struct snapshot_options *options,
                   const struct snapshot_sink *sink, struct error *error);
