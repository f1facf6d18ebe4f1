/* The running processes of a cluster's directory.
 *
 * Each holds a POSIX lock, taken just before exec: a server in its folder, and the others, like a
 * server from before there were nodes, on run/KIND-PORT.lock. The kernel drops the lock when the
 * process ends, passes it to no child, and tells who holds it. From there on the process is known
 * by a pidfd. So no process id is stored, and a reused one is never signalled. */
#pragma once

#include <sys/types.h>

#include "common/process/spawn.h"
#include "dashboard/cli/local/directory.h"

struct process {
    struct member member;
    pid_t pid;
    int handle;       /* the pidfd; -1 once the process is known to have ended */
    bool is_child;    /* this command started it */
    bool is_new;      /* so, or it is a server that was not running when this command began */
    bool set_aside;   /* `up` has stopped waiting for it */
    int wait_status;  /* of a child that has ended */
    off_t log_offset; /* where a child's output begins in its log */
};

/* Starts zeroed. Holds one entry a member; adding to it moves the entries. */
struct process_set {
    size_t count;
    struct process *items;
};

/* Takes over the pidfd. The member's earlier process, if any, is known to have ended. */
void process_set_add(struct process_set *set, struct process process);

/* Runs `command` in a session of its own, in `folder`, with
 * its output in the member's log. */
bool process_set_spawn(struct process_set *set, const struct directory *directory,
                       struct member member, const char *folder, const struct command_line *command,
                       struct error *error);

/* The entry, running or not, or NULL. */
struct process *process_set_find(const struct process_set *set, struct member member);

/* Leaves the processes running. */
void process_set_free(struct process_set *set);

/* Accepts NULL. */
bool process_is_running(struct process *process);

/* Whether a running process has been stopped, as by SIGSTOP. */
bool process_is_frozen(const struct process *process);

/* Also wakes a process that has been stopped. */
void process_signal(struct process *process, int signal);

struct path process_log_path(const struct directory *directory, struct member member);

/* Fills `error` with how a child ended and the cause that it logged. */
void process_explain_exit(const struct process *process, const struct directory *directory,
                          struct error *error);
