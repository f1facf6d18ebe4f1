#include "common/atomic_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

bool atomic_file_fill(int descriptor, struct slice contents)
{
    size_t done = 0;
    while (done < contents.length) {
        ssize_t written = write(descriptor, contents.data + done, contents.length - done);
        if (written < 0 && errno != EINTR)
            return false;
        if (written > 0)
            done += written;
    }
    return true;
}

/* Returns 0 or an errno value. */
static int replace(const char *path, struct slice contents, bool syncs)
{
    char *draft = memory_format("%s.tmp-XXXXXX", path);
    int descriptor = mkostemp(draft, O_CLOEXEC);
    int cause = descriptor < 0 ? errno : 0;
    if (descriptor >= 0) {
        if (!atomic_file_fill(descriptor, contents) || (syncs && fsync(descriptor) != 0) ||
            rename(draft, path) != 0) {
            cause = errno;
            unlink(draft);
        }
        close(descriptor);
    }
    free(draft);
    return cause;
}

static bool conclude(const char *path, int cause, struct error *error)
{
    return !cause || error_set(error, "cannot write %s: %s", path, strerror(cause));
}

bool atomic_file_write(const char *path, struct slice contents, struct error *error)
{
    /* Opened first, so that a lack of descriptors fails before anything has changed. */
    char *copy = memory_copy_text(path);
    int directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int cause = directory < 0 ? errno : replace(path, contents, true);
    free(copy);
    if (directory >= 0) {
        if (!cause && fsync(directory) != 0)
            cause = errno;
        close(directory);
    }
    return conclude(path, cause, error);
}

bool atomic_file_replace(const char *path, struct slice contents, struct error *error)
{
    return conclude(path, replace(path, contents, false), error);
}
