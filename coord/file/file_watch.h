/* Notices that a file was created, replaced, rewritten or removed: at once through inotify, and
 * within a second by polling where inotify is not to be had. Belongs to one event loop. */
#pragma once

#include <event2/event.h>

struct file_watch;

typedef void file_watch_callback(void *context);

/* `path` is a file directly in `directory`. Neither has to exist. */
struct file_watch *file_watch_new(struct event_base *base, const char *directory, const char *path,
                                  file_watch_callback *callback, void *context);

void file_watch_free(struct file_watch *watch);
