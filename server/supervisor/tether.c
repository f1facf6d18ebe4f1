#include "server/supervisor/tether.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "common/memory.h"

bool tether_open(struct tether *tether, struct error *error)
{
    *tether = (struct tether){{-1, -1}};
    if (pipe2(tether->ends, O_CLOEXEC) != 0 || fcntl(tether->ends[0], F_SETSIG, SIGKILL) != 0 ||
        fcntl(tether->ends[1], F_SETSIG, SIGKILL) != 0)
        return error_set(error, "cannot make the pipe that ends the server with the node: %s",
                         strerror(errno));
    return true;
}

void tether_aim(const struct tether *tether, pid_t pid)
{
    for (size_t i = 0; i < ARRAY_LENGTH(tether->ends); i++)
        fcntl(tether->ends[i], F_SETOWN, pid);
}

void tether_tighten(const struct tether *tether, bool is_tight)
{
    for (size_t i = 0; i < ARRAY_LENGTH(tether->ends); i++)
        fcntl(tether->ends[i], F_SETFL, is_tight ? O_ASYNC : 0);
}

void tether_close(struct tether *tether)
{
    for (size_t i = 0; i < ARRAY_LENGTH(tether->ends); i++) {
        if (tether->ends[i] >= 0)
            close(tether->ends[i]);
        tether->ends[i] = -1;
    }
}
