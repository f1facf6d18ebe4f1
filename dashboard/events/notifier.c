#include "dashboard/events/notifier.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    LOOK_MS = 10,
    TIME_LIMIT_MS = 30000,
};

struct notifier {
    struct chronicle_reader reader;
    struct chronicle *chronicle;
    const char *path;
    struct event *timer;
    int64_t last_id; /* of the entry that was last given to the program */
    size_t taken;    /* how many of the chronicle's have been given or missed */
    pid_t child;     /* leads a process group; 0 if none runs */
    int64_t deadline_ms;
};

bool notifier_check(const char *path, struct error *error)
{
    return !*path || access(path, X_OK) == 0 ||
           error_set(error, "notify-command %s cannot be run: %s; give just a program's path", path,
                     strerror(errno));
}

static int spawn(struct notifier *notifier, char *const *arguments)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    sigset_t all, none;
    sigfillset(&all);
    sigemptyset(&none);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETSIGMASK);
    int status =
        posix_spawn(&notifier->child, notifier->path, &actions, &attributes, arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return status;
}

static void run(struct notifier *notifier, const struct chronicle_entry *entry)
{
    size_t waiting = notifier->chronicle->count - notifier->taken++;
    if (waiting > CHRONICLE_LIMIT) {
        log_warning("notify-command is too slow, and has missed %zu events",
                    waiting - CHRONICLE_LIMIT);
        notifier->taken += waiting - CHRONICLE_LIMIT;
    }
    char group[sizeof("2147483647")];
    snprintf(group, sizeof(group), "%d", entry->group);
    const char *arguments[] = {notifier->path,
                               chronicle_kind_name(entry->kind),
                               group,
                               entry->server,
                               entry->text.text,
                               NULL};
    notifier->last_id = entry->id;
    notifier->deadline_ms = clock_now_ms() + TIME_LIMIT_MS;
    int status = spawn(notifier, (char *const *)arguments);
    if (status != 0) {
        notifier->child = 0;
        log_warning("cannot run notify-command %s: %s", notifier->path, strerror(status));
    }
}

static void reap(struct notifier *notifier)
{
    int status = 0;
    if (waitpid(notifier->child, &status, WNOHANG) == 0) {
        if (clock_now_ms() > notifier->deadline_ms)
            kill(-notifier->child, SIGKILL);
        return;
    }
    notifier->child = 0;
    if (WIFSIGNALED(status))
        log_warning("notify-command was ended by signal %d; it may take %d s", WTERMSIG(status),
                    TIME_LIMIT_MS / 1000);
    else if (WEXITSTATUS(status) != 0)
        log_warning("notify-command exited with status %d", WEXITSTATUS(status));
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct notifier *notifier = context;
    if (notifier->child)
        reap(notifier);
    const struct chronicle_entry *entry = chronicle_next(notifier->chronicle, notifier->last_id);
    if (entry && !notifier->child)
        run(notifier, entry);
    if (entry || notifier->child)
        timer_start(notifier->timer, LOOK_MS);
}

static void on_entry(struct chronicle_reader *reader)
{
    struct notifier *notifier = CONTAINER_OF(reader, struct notifier, reader);
    if (*notifier->path && !evtimer_pending(notifier->timer, NULL))
        timer_start(notifier->timer, LOOK_MS);
}

struct notifier *notifier_new(struct event_base *base, struct chronicle *chronicle,
                              const char *path)
{
    struct notifier *notifier = memory_new(1, sizeof(*notifier));
    *notifier = (struct notifier){.reader.wake = on_entry, .chronicle = chronicle, .path = path};
    notifier->timer = memory_require(evtimer_new(base, on_timer, notifier));
    LIST_INSERT_HEAD(&chronicle->readers, &notifier->reader, link);
    return notifier;
}

void notifier_free(struct notifier *notifier)
{
    LIST_REMOVE(&notifier->reader, link);
    event_free(notifier->timer);
    free(notifier);
}
