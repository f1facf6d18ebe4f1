/* Starts a program that may outlive its parent: in a session of its own, with its output in a log,
 * and holding a POSIX lock by which inspect_lock_holder() finds it again. */
#pragma once

#include <sys/types.h>

#include "common/error.h"

struct spawn_plan {
    const char *const *command; /* ends with NULL; the first word is an absolute path */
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
