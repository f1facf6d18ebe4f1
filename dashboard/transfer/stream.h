/* Reads the commands of a replication stream. One that is large is put in a temporary file and
 * mapped, so that memory does not depend on the size of a value. A zeroed reader is ready. */
#pragma once

#include "dashboard/transfer/intake.h"

struct stream {
    struct slice *arguments; /* of the last command, which the caller may change */
    size_t count;

    size_t capacity;
    char *text; /* the arguments' bytes, unless they are in the file */
    size_t length;
    bool is_spilled;
    int file;
    char *mapping;
};

/* Reads one command, which replaces the last. `directory` is for the temporary file. */
bool stream_read(struct stream *stream, struct intake *intake, const char *directory,
                 struct error *error);

void stream_clear(struct stream *stream);

/* Reads a line that is shorter than `size`, and terminates it. Passes over empty ones, which are
 * keep-alives. */
bool stream_read_line(struct intake *intake, char *line, size_t size, struct error *error);
