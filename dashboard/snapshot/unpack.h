/* Reads a snapshot's strings, whether plain, stored as integers or compressed, a run at a time. */
#pragma once

#include "common/decimal.h"
#include "dashboard/snapshot/decoder.h"
#include "dashboard/snapshot/numbers.h"

struct unpack {
    enum {
        UNPACK_PLAIN,
        UNPACK_INTEGER,
        UNPACK_COMPRESSED
    } form;
    uint64_t left;   /* bytes of the string that are still to be given, on its own word */
    uint64_t stored; /* bytes of the snapshot that are still to be taken */
    size_t filled;   /* of the decoder's window */
    struct decimal digits;
};

bool unpack_open(struct decoder *decoder, struct unpack *string);

/* Gives the next run, of about 64 KiB at most, while some is `left`. It is valid until the decoder
 * is next used. */
bool unpack_next(struct decoder *decoder, struct unpack *string, struct slice *run);

/* Passes over strings without decompressing them. */
bool unpack_skip(struct decoder *decoder, uint64_t count);

/* Adds a whole string to `stash`. */
bool unpack_append(struct decoder *decoder, struct stash *stash);

/* Puts a whole string in place of what `stash` has, and views it. */
bool unpack_load(struct decoder *decoder, struct stash *stash, struct slice *bytes);
