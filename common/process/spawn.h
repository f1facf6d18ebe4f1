/* Starts a program that may outlive its parent: in a session of its own, with its output in a log,
 * and holding a POSIX lock by which inspect_lock_holder() finds it again. */
#pragma once

#include <sys/types.h>

#include "common/error.h"

/* Starts zeroed, and owns its words. The first is an absolute path. */
struct command_line {
    char **words; /* ends with NULL */
    size_t count;
};

/* Takes `word` over. */
void command_line_add(struct command_line *line, char *word);
void command_line_clear(struct command_line *line);

struct spawn_plan {
    const struct command_line *command;
    const char *folder, *lock_path, *log_path;
    /* May be NULL. Runs in the child, just before exec. */
    void (*prepare)(void *context);
    void *context;
};

struct spawned {
    pid_t pid;
    int handle;       /* a pidfd, which the caller closes */
    off_t log_offset; /* where its output begins */
};

/* The absolute path of a program, which the caller frees, or NULL. A name without a slash is looked
 * for beside this program and then on PATH. `remedy` ends the error. */
char *spawn_find_program(const char *name, const char *remedy, struct error *error);

/* A child that cannot take its lock or run its program says so in its log, and exits. */
bool spawn_process(const struct spawn_plan *plan, struct spawned *child, struct error *error);

/* Signals the process of a pidfd, and wakes it if it has been stopped. */
void spawn_signal(int handle, int signal);

bool spawn_has_ended(int handle);
