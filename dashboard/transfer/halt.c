#include "dashboard/transfer/halt.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

bool halt_init(struct halt *halt, struct error *error)
{
    atomic_init(&halt->is_raised, false);
    halt->descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return halt->descriptor >= 0 || error_set(error, "cannot make an eventfd: %s", strerror(errno));
}

void halt_clear(struct halt *halt)
{
    close(halt->descriptor);
}

void halt_raise(struct halt *halt)
{
    halt->is_raised = true;
    eventfd_write(halt->descriptor, 1);
}

enum halt_wake halt_wait(const struct halt *halt, int descriptor, short events, int64_t timeout_ms)
{
    struct pollfd waits[] = {{halt->descriptor, POLLIN, 0}, {descriptor, events, 0}};
    while (poll(waits, 2, timeout_ms < 0 ? 0 : (int)timeout_ms) < 0 && errno == EINTR)
        ;
    if (waits[0].revents)
        return HALT_RAISED;
    return waits[1].revents ? HALT_READY : HALT_TIMED_OUT;
}

bool halt_check(const struct halt *halt, struct error *error)
{
    return !halt->is_raised || error_set(error, "it was interrupted");
}

bool halt_sleep(const struct halt *halt, int64_t ms, struct error *error)
{
    halt_wait(halt, -1, 0, ms);
    return halt_check(halt, error);
}
