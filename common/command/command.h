/* What Keyway knows about each Redis 7.0 command: its shape, its keys, and where it runs.
 * The table is constant, so any thread may read it. Nothing here allocates. */
#pragma once

#include "common/slice.h"

/* But for the last three, Redis's own flags, as COMMAND reports them. */
enum command_flag {
    COMMAND_WRITE = 1 << 0,
    COMMAND_READONLY = 1 << 1,
    COMMAND_ADMIN = 1 << 2,
    COMMAND_PUBSUB = 1 << 3,
    COMMAND_BLOCKING = 1 << 4,
    COMMAND_NO_AUTH = 1 << 5,
    COMMAND_NO_MULTI = 1 << 6,
    /* Ours: the server's error may hold a script's text, line breaks included. */
    COMMAND_RAW_ERRORS = 1 << 7,
    /* Ours, and never in the table: the call has more keys than its layout gives. */
    COMMAND_UNLISTED_KEYS = 1 << 8,
    /* Ours: a read that means something else on a replica, as a cursor or an idle time does. */
    COMMAND_SERVER_BOUND = 1 << 9,
};

enum command_route {
    ROUTE_KEYS,         /* to the owner of its keys' one slot; without keys, to any group */
    ROUTE_SPLIT,        /* as ROUTE_KEYS, but keys of several slots are fanned out and merged */
    ROUTE_ANY,          /* every group gives the same answer */
    ROUTE_ALL,          /* to every group, and merged */
    ROUTE_PROXY,        /* about the connection or the proxy, which answers it */
    ROUTE_TRANSACTION,  /* MULTI, EXEC, DISCARD, WATCH, UNWATCH */
    ROUTE_SUBSCRIPTION, /* subscribing, publishing and asking about channels */
    ROUTE_REFUSED,      /* touches a server's replication, files, users or process */
};

/* How several groups' replies become one. An error from any group is the whole reply. */
enum command_merge {
    MERGE_NONE,
    MERGE_SAME,      /* all say the same, such as +OK */
    MERGE_SUM,       /* integers, added */
    MERGE_KEY_ORDER, /* arrays with an element for each key, put in the order asked for */
    MERGE_OWN,       /* by a rule of this command alone, as for INFO, KEYS or SCAN */
};

/* How a call's arguments are read, for its keys and for what else it does. */
enum command_syntax {
    SYNTAX_PLAIN,         /* every argument from `first` to `last` is a key */
    SYNTAX_PAIRS,         /* keys and values alternate from `first` on */
    SYNTAX_COUNTED,       /* the argument before `first` counts the keys, which end by `last` */
    SYNTAX_STORE_COUNTED, /* the same, after a destination key in argument 1 */
    SYNTAX_COPY,
    SYNTAX_GEORADIUS,
    SYNTAX_MIGRATE,
    SYNTAX_MOVE,
    SYNTAX_SORT,
    SYNTAX_WAIT,
    SYNTAX_XREAD,
};

struct command_layout {
    enum command_syntax syntax;
    int first; /* index of the first key; 0 if no key has a fixed place */
    int last;  /* index of the last; -1 is the last argument, -2 the one before */
};

struct command {
    const char *name; /* in lower case; a subcommand is "container|name" */
    int arity;        /* arguments including the name; -N means at least N */
    unsigned flags;
    enum command_route route;
    enum command_merge merge;
    struct command_layout layout;
};

enum command_match {
    COMMAND_FOUND,
    COMMAND_UNKNOWN,
    COMMAND_UNKNOWN_SUBCOMMAND, /* `*command` is the container */
    COMMAND_WRONG_ARITY,        /* `*command` is what Redis would name in its error */
};

/* Finds the command or subcommand that `count` >= 1 arguments call, in any letter case. */
enum command_match command_find(const struct slice *arguments, size_t count,
                                const struct command **command);

/* Arguments `first`, `first + step` and so on, `count` in all. */
struct key_range {
    size_t first;
    size_t count;
    size_t step;
};

struct command_keys {
    size_t range_count; /* no range is empty */
    struct key_range ranges[3];
};

/* Where the keys are in a call that command_find() accepted; shard channels count as keys.
 * Every index is below `count`. A call that is too malformed to have keys gets none, and any
 * server will answer it with the right error. */
void command_keys(const struct command *command, const struct slice *arguments, size_t count,
                  struct command_keys *keys);

/* `name` is as in the table: in lower case. */
static inline bool command_is(const struct command *command, const char *name)
{
    return strcmp(command->name, name) == 0;
}

/* Whether this call may wait for data: XREAD does only with BLOCK. WAIT counts too. */
bool command_blocks(const struct command *command, const struct slice *arguments, size_t count);

/* The index of the timeout of a call that blocks, and whether it is in seconds or milliseconds. */
size_t command_timeout(const struct command *command, const struct slice *arguments, size_t count,
                       bool *in_seconds);

/* The index of the number of the database that MOVE or COPY is to write to, or 0 for none. */
size_t command_target_database(const struct command *command, const struct slice *arguments,
                               size_t count);

/* Whether a SORT of a key in `slot` has a BY or GET pattern that may name a key in another. */
bool command_sorts_across_slots(const struct command *command, const struct slice *arguments,
                                size_t count, unsigned slot);

/* Every command and subcommand, by index. */
size_t command_count(void);
const struct command *command_at(size_t index);

/* The reverse; command_count() for a command that is not in the table. */
size_t command_index(const struct command *command);
