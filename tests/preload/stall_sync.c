/* For LD_PRELOAD: a busy disk. Another thread's fdatasync() does not return while the file that
 * STALL_SYNC_FILE names exists. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fildes)
{
    const char *path = getenv("STALL_SYNC_FILE");
    while (path && gettid() != getpid() && access(path, F_OK) == 0)
        usleep(10000);
    return (int)syscall(SYS_fdatasync, fildes);
}
