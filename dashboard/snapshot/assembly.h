/* Hands one wanted value after another to the sink. A value's size is not known until its end, so
 * each is read as commands, which are held back while its bytes are recorded. If it ends while it
 * is still small, the record goes to the sink instead of them. */
#pragma once

#include "dashboard/snapshot/decoder.h"
#include "dashboard/snapshot/value_type.h"

enum {
    ASSEMBLY_PIECE_ELEMENTS = 500,
};

struct assembly {
    struct decoder *decoder;
    const struct snapshot_sink *sink;
    const struct snapshot_options *options;
    /* Of the value at hand. */
    const struct value_type *type;
    bool has_begun; /* at the sink, in pieces */
    struct slice name;
    uint64_t elements;
    /* The arguments not yet handed over, end to end, and the length of each or a mark. */
    struct stash bytes, lengths;
    size_t argument_start, command_start; /* in `bytes` */
    size_t batched;                       /* elements in the open command */
    struct stash arguments;
    /* For whoever reads the value; emptied after it. */
    struct stash node, member, group, backlog;
};

void assembly_init(struct assembly *assembly, struct decoder *decoder,
                   const struct snapshot_options *options, const struct snapshot_sink *sink);
void assembly_destroy(struct assembly *assembly);

/* These surround the reading of the value of the decoder's key. */
void assembly_start(struct assembly *assembly, uint8_t type);
bool assembly_finish(struct assembly *assembly, int snapshot_version);

/* Each of these adds an argument to the open command. */
void assembly_add(struct assembly *assembly, struct slice argument);
void assembly_add_number(struct assembly *assembly, int64_t number);
void assembly_add_item(struct assembly *assembly, const struct packed_item *item);
void assembly_add_key(struct assembly *assembly);
/* The snapshot's next string. */
bool assembly_add_string(struct assembly *assembly);

static inline void assembly_add_word(struct assembly *assembly, const char *word)
{
    assembly_add(assembly, slice_of(word));
}

/* Opens a command, with the key as its first argument. */
void assembly_open(struct assembly *assembly, const char *command);

/* Ends the open command, which counts as one element. */
bool assembly_close(struct assembly *assembly);

/* These surround the arguments of an element, which shares the type's command with those before
 * it until that has `most` elements or enough bytes. */
void assembly_open_element(struct assembly *assembly);
bool assembly_close_element(struct assembly *assembly, size_t most);

/* Ends the command that elements share, if one is open. */
bool assembly_close_batch(struct assembly *assembly);

/* Reads a value that is a string. */
bool assembly_read_string(struct assembly *assembly);
