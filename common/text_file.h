/* Reads a text file as UTF-8, whichever Unicode encoding an editor saved it in. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

/* Gives valid UTF-8 without a byte-order mark, with a NUL after its `*length` bytes and none among
 * them; the caller frees it. Line ends stay as they are. A file of more than `limit` bytes is
 * refused. After a failure errno is ENOENT if, and only if, there is no such file. */
bool text_file_read(const char *path, size_t limit, char **text, size_t *length,
                    struct error *error);

/* Takes the next line off `text`, without its LF, CRLF or CR. False when none is left. */
bool text_file_next_line(struct slice *text, struct slice *line);

/* How many bytes at the start of `bytes` are well-formed UTF-8 with no NUL. */
size_t text_file_valid_length(struct slice bytes);
