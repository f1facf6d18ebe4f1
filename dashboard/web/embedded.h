/* The files that are built into the dashboard. scripts/embed-files writes the table. */
#pragma once

#include <stddef.h>
#include <string.h>

struct embedded_file {
    const char *name; /* a file of the page has its URL's path */
    const char *tag;  /* differs when the bytes do; quoted, as an ETag */
    const char *bytes;
    size_t length;
};

/* Ends with a NULL name. */
extern const struct embedded_file embedded_files[];

/* NULL if there is none. */
static inline const struct embedded_file *embedded_find(const char *name)
{
    const struct embedded_file *file = embedded_files;
    while (file->name && strcmp(file->name, name) != 0)
        file++;
    return file->name ? file : NULL;
}
