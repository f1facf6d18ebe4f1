#include "server/supervisor/home.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/process/inspect.h"

#define NODE_LOCK "node.lock"

static bool take_lock(struct home *home, const char *path, struct error *error)
{
    home->is_new = access(path, F_OK) != 0;
    home->lock = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (home->lock < 0)
        return error_set(error, "cannot open %s: %s", path, strerror(errno));
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(home->lock, F_SETLK, &lock) == 0)
        return true;
    if (errno == EAGAIN || errno == EACCES)
        error_format(error, "another node (process %d) uses %s; give each node a dir of its own",
                     inspect_lock_holder(home->lock), home->path);
    else
        error_format(error, "cannot lock %s: %s", path, strerror(errno));
    close(home->lock);
    return false;
}

bool home_open(struct home *home, const char *path, struct error *error)
{
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return error_set(error, "cannot create the directory %s: %s", path, strerror(errno));
    home->path = realpath(path, NULL);
    if (!home->path)
        return error_set(error, "cannot use the directory %s: %s", path, strerror(errno));
    char *lock_path = memory_format("%s/" NODE_LOCK, home->path);
    bool is_locked = take_lock(home, lock_path, error);
    free(lock_path);
    if (!is_locked)
        free(home->path);
    return is_locked;
}
