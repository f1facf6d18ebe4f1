#include "dashboard/cli/interrupt.h"

#include <signal.h>
#include <stddef.h>

enum {
    PAUSE_MS = 20
};

/* Signals belong to the whole process, and so does this. */
static sigset_t deferred;
static bool seen;

void interrupt_defer(void)
{
    sigemptyset(&deferred);
    sigaddset(&deferred, SIGINT);
    sigaddset(&deferred, SIGTERM);
    struct sigaction hangup;
    sigaction(SIGHUP, NULL, &hangup);
    /* A blocked signal is delivered even if ignored, which would defeat nohup. */
    if (hangup.sa_handler != SIG_IGN)
        sigaddset(&deferred, SIGHUP);
    sigprocmask(SIG_BLOCK, &deferred, NULL);
}

bool interrupt_wait(int64_t ms)
{
    struct timespec timeout = {.tv_sec = ms / 1000, .tv_nsec = ms % 1000 * 1000000};
    bool requested = sigtimedwait(&deferred, NULL, &timeout) > 0;
    seen |= requested;
    return requested;
}

bool interrupt_pause(struct error *error)
{
    return !interrupt_wait(PAUSE_MS) || error_set(error, "interrupted");
}

bool interrupt_seen(void)
{
    return seen;
}
