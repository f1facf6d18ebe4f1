#include "coord/file/file_watch.h"

#include <stdalign.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/timer.h"

enum {
    POLL_MS = 1000,
    EVENTS = IN_MOVED_TO | IN_MOVED_FROM | IN_CLOSE_WRITE | IN_DELETE | IN_ATTRIB,
};

struct file_watch {
    char *directory, *path;
    struct event *poll;
    struct event *notified; /* NULL without inotify */
    struct stat seen;       /* zero if the file was not there */
    file_watch_callback *callback;
    void *context;
};

/* Returns whether the file differs from the last look. */
static bool look(struct file_watch *watch)
{
    struct stat before = watch->seen;
    if (stat(watch->path, &watch->seen) != 0)
        watch->seen = (struct stat){0};
    return before.st_ino != watch->seen.st_ino || before.st_size != watch->seen.st_size ||
           before.st_ctim.tv_sec != watch->seen.st_ctim.tv_sec ||
           before.st_ctim.tv_nsec != watch->seen.st_ctim.tv_nsec;
}

static void on_notified(evutil_socket_t descriptor, short events, void *context)
{
    (void)events;
    struct file_watch *watch = context;
    const char *name = strrchr(watch->path, '/') + 1;
    alignas(struct inotify_event) char buffer[4096];
    ssize_t length = read(descriptor, buffer, sizeof(buffer));
    bool changed = false;
    for (ssize_t offset = 0; offset < length;) {
        const struct inotify_event *event = (const struct inotify_event *)(buffer + offset);
        changed |= (event->mask & IN_Q_OVERFLOW) || (event->len && !strcmp(event->name, name));
        offset += (ssize_t)(sizeof(*event) + event->len);
    }
    if (changed) {
        look(watch);
        watch->callback(watch->context);
    }
}

/* Done at every poll, as descriptors may have come free or the directory may be a new one. */
static void subscribe(struct file_watch *watch)
{
    if (!watch->notified) {
        int descriptor = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        if (descriptor < 0)
            return;
        watch->notified = memory_require(event_new(event_get_base(watch->poll), descriptor,
                                                   EV_READ | EV_PERSIST, on_notified, watch));
        event_add(watch->notified, NULL);
    }
    inotify_add_watch(event_get_fd(watch->notified), watch->directory, EVENTS);
}

static void on_poll(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct file_watch *watch = context;
    subscribe(watch);
    if (look(watch))
        watch->callback(watch->context);
}

struct file_watch *file_watch_new(struct event_base *base, const char *directory, const char *path,
                                  file_watch_callback *callback, void *context)
{
    struct file_watch *watch = memory_new(1, sizeof(*watch));
    watch->directory = memory_copy_text(directory);
    watch->path = memory_copy_text(path);
    watch->callback = callback;
    watch->context = context;
    watch->poll = memory_require(event_new(base, -1, EV_PERSIST, on_poll, watch));
    timer_start(watch->poll, POLL_MS);
    subscribe(watch);
    look(watch);
    return watch;
}

void file_watch_free(struct file_watch *watch)
{
    if (watch->notified) {
        int descriptor = event_get_fd(watch->notified);
        event_free(watch->notified);
        close(descriptor);
    }
    event_free(watch->poll);
    free(watch->directory);
    free(watch->path);
    free(watch);
}
