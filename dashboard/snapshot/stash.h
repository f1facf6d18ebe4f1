/* Bytes that are collected and then seen as one run, however many they are: the first MiB on the
 * heap, and more in a temporary file that is mapped. One thread uses it. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

struct stash {
    const char *directory;
    struct error *error;
    size_t length;
    char *memory; /* the last `held` bytes; those before are in the file */
    size_t held, capacity;
    int file;
    bool failed;
    void *mapping;
    size_t visited; /* of the mapping, since its pages were last given back */
};

void stash_init(struct stash *stash, const char *directory, struct error *error);
void stash_destroy(struct stash *stash);

/* A failure shows in stash_view(). */
void stash_add(struct stash *stash, const void *bytes, size_t length);

/* The bytes are aligned for any type. Nothing may be added until the stash has been emptied. */
bool stash_view(struct stash *stash, struct slice *bytes);

/* Says that so many bytes of the view were read, so that a walk leaves few pages resident. */
void stash_visit(struct stash *stash, size_t length);

void stash_empty(struct stash *stash);
