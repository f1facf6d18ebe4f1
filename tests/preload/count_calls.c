/* For LD_PRELOAD: counts a program's allocations and epoll_ctl() calls in the first two 64-bit
 * words of the file that COUNT_CALLS_FILE names. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

struct counts {
    _Atomic uint64_t allocations;
    _Atomic uint64_t epoll_changes;
};

static struct counts early_counts;
static struct counts *counts = &early_counts;

__attribute__((constructor)) static void map_counts(void)
{
    const char *path = getenv("COUNT_CALLS_FILE");
    int file = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    counts = mmap(NULL, sizeof(*counts), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (counts == MAP_FAILED)
        abort();
    close(file);
}

#define ORIGINAL(function) ((typeof(&(function)))dlsym(RTLD_NEXT, #function))

void *malloc(size_t size)
{
    counts->allocations++;
    return ORIGINAL(malloc)(size);
}

void *calloc(size_t nmemb, size_t size)
{
    counts->allocations++;
    return ORIGINAL(calloc)(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    counts->allocations++;
    return ORIGINAL(realloc)(ptr, size);
}

int epoll_ctl(int epfd, int op, int fd, struct epoll_event *event)
{
    counts->epoll_changes++;
    return ORIGINAL(epoll_ctl)(epfd, op, fd, event);
}
