#include "coord/file/file_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

int file_lock_take(const char *path)
{
    int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (descriptor < 0)
        return -1;
    struct flock whole_file = {.l_type = F_WRLCK};
    if (fcntl(descriptor, F_OFD_SETLK, &whole_file) == 0)
        return descriptor;
    int cause = errno;
    close(descriptor);
    errno = cause;
    return -1;
}

bool file_lock_is_held(int descriptor)
{
    struct flock whole_file = {.l_type = F_RDLCK};
    return fcntl(descriptor, F_OFD_GETLK, &whole_file) != 0 || whole_file.l_type != F_UNLCK;
}

bool file_lock_is_at(int descriptor, const char *path)
{
    struct stat opened, named;
    return descriptor >= 0 && fstat(descriptor, &opened) == 0 && stat(path, &named) == 0 &&
           opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
}

void file_lock_release(int *descriptor)
{
    if (*descriptor >= 0)
        close(*descriptor);
    *descriptor = -1;
}
