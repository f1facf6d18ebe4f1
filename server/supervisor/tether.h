/* Ends another process when this one ends, however it ends, with no third process to watch.
 *
 * We hold both ends of a pipe, and each is set to signal the other process when the pipe's state
 * changes. Whichever end the kernel closes first sets off the other. The signal is SIGKILL, since
 * Redis puts SIGTERM off while it is in a script, writing its first append-only file, or stopped.
 */
#pragma once

#include <sys/types.h>

#include "common/error.h"

struct tether {
    int ends[2];
};

bool tether_open(struct tether *tether, struct error *error);

/* Names the process, or with 0, none. The kernel then knows the process itself, not its id. A child
 * may name itself before exec. */
void tether_aim(const struct tether *tether, pid_t pid);

/* It starts slack. */
void tether_tighten(const struct tether *tether, bool is_tight);

/* Sets it off, if it is tight. */
void tether_close(struct tether *tether);
