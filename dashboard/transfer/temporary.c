#include "dashboard/transfer/temporary.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

int temporary_open(const char *directory, struct error *error)
{
    /* Not every file system has O_TMPFILE. */
    char *path = memory_format("%s/keyway-XXXXXX", directory);
    int file = mkostemp(path, O_CLOEXEC);
    if (file >= 0)
        unlink(path);
    else
        error_format(error, "cannot make a temporary file in %s: %s", directory, strerror(errno));
    free(path);
    return file;
}

bool temporary_write(int file, uint64_t offset, struct slice bytes, struct error *error)
{
    for (size_t done = 0; done < bytes.length;) {
        ssize_t length =
            pwrite(file, bytes.data + done, bytes.length - done, (off_t)(offset + done));
        if (length < 0 && errno != EINTR)
            return error_set(error, "cannot write a temporary file: %s", strerror(errno));
        done += length < 0 ? 0 : length;
    }
    return true;
}

bool temporary_read(int file, uint64_t offset, void *bytes, size_t length, struct error *error)
{
    for (size_t done = 0; done < length;) {
        ssize_t got = pread(file, (char *)bytes + done, length - done, (off_t)(offset + done));
        if (got == 0 || (got < 0 && errno != EINTR))
            return error_set(error, "cannot read a temporary file: %s",
                             got ? strerror(errno) : "it is too short");
        done += got < 0 ? 0 : got;
    }
    return true;
}
