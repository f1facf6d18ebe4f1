/* What the kernel tells of other processes on this machine. An id may pass to another process at
 * any time, so open a pidfd first, then ask, and then check that the process has not ended. */
#pragma once

#include <sys/types.h>

#include "common/net/address.h"

/* Who holds a POSIX lock on the open file: 0 for nobody, and -1 if that cannot be told, as from
 * another container. */
pid_t inspect_lock_holder(int file);

/* Whether it has been stopped, by a signal or by a debugger. */
bool inspect_is_frozen(pid_t pid);

/* Whether it has a socket that takes the connections to `address`. A host name counts as any
 * host. False too if the process is another user's. */
bool inspect_listens_on(pid_t pid, const struct address *address);

/* The process that works in `folder` and listens on `address`, or 0. */
pid_t inspect_find_listener(const char *folder, const struct address *address);

bool inspect_same_file(const char *left_path, const char *right_path);
