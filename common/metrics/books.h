/* A tally for each command and for each group. Commands that are not in the table share one, so
 * nothing that a client sends can add a name. Belongs to one thread. */
#pragma once

#include <event2/buffer.h>

#include "common/metrics/tally.h"

struct group_tally {
    int id;
    struct tally tally;
};

struct books {
    struct tally *commands;     /* by command_index() */
    struct group_tally *groups; /* in order of id */
    size_t group_count;
};

void books_init(struct books *books);
void books_clear(struct books *books);

/* Zeroes every tally. */
void books_reset(struct books *books);

/* `ids` rise. The groups that stay keep their tallies. */
void books_set_groups(struct books *books, const int *ids, size_t count);

/* NULL if there is none. */
struct tally *books_group(const struct books *books, int id);

size_t books_command_count(void);
const char *books_command_name(size_t index);

/* The index of a name; that of "other" if this version does not know it. */
size_t books_command_index(const char *name);

/* An object with `commands` by name and `groups` by id, without the empty tallies. */
struct json_t *books_to_json(const struct books *books);

/* Write metrics whose names begin with `prefix`. */
void books_expose_commands(const struct books *books, const char *prefix, struct evbuffer *page);
void books_expose_groups(const struct books *books, const char *prefix, struct evbuffer *page);
