#include "common/process/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/memory.h"

enum {
    EXIT_CANNOT_RUN = 127
};

void command_line_add(struct command_line *line, char *word)
{
    line->words = memory_resize(line->words, line->count + 2, sizeof(char *));
    line->words[line->count++] = word;
    line->words[line->count] = NULL;
}

void command_line_clear(struct command_line *line)
{
    for (size_t i = 0; i < line->count; i++)
        free(line->words[i]);
    free(line->words);
    *line = (struct command_line){0};
}

/* The program's own name is left unresolved: redis-server is a link, and acts on its name. */
static char *find_in(const char *folder, const char *name)
{
    char *absolute = realpath(*folder ? folder : ".", NULL);
    if (!absolute)
        return NULL;
    char *path = memory_format("%s/%s", absolute, name);
    free(absolute);
    struct stat file;
    if (stat(path, &file) == 0 && S_ISREG(file.st_mode) && access(path, X_OK) == 0)
        return path;
    free(path);
    return NULL;
}

static char *find_by_path(const char *path, const char *remedy, struct error *error)
{
    const char *name = strrchr(path, '/') + 1;
    char *folder = memory_require(strndup(path, name - path));
    char *found = find_in(folder, name);
    free(folder);
    if (!found)
        error_format(error, "%s is not a program that can be run; %s", path, remedy);
    return found;
}

char *spawn_find_program(const char *name, const char *remedy, struct error *error)
{
    if (strchr(name, '/'))
        return find_by_path(name, remedy, error);
    char own[PATH_MAX] = "", *found = NULL;
    if (readlink("/proc/self/exe", own, sizeof(own) - 1) > 0) {
        *strrchr(own, '/') = '\0';
        found = find_in(own, name);
    }

    const char *search_path = getenv("PATH");
    char *folders = memory_copy_text(search_path ? search_path : "/usr/local/bin:/usr/bin:/bin");
    for (char *rest = folders; rest && !found;)
        found = find_in(strsep(&rest, ":"), name);
    free(folders);
    if (!found)
        error_format(error, "cannot find %s in %s or on PATH; %s", name, own, remedy);
    return found;
}

__attribute__((noreturn)) static void give_up(const char *action, const char *path)
{
    dprintf(STDERR_FILENO, "cannot %s %s: %s\n", action, path, strerror(errno));
    _exit(EXIT_CANNOT_RUN);
}

/* The child shares its parent's open files until exec. So whoever waits for a flock() of the
 * parent's finds the child's lock already taken, even if the parent is killed. */
__attribute__((noreturn)) static void become(const struct spawn_plan *plan, int log)
{
    setsid();
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    if (dup2(open("/dev/null", O_RDONLY), STDIN_FILENO) < 0)
        give_up("open", "/dev/null");
    /* A pipe inherited from our caller would keep its reader waiting. */
    close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);

    int file = open(plan->lock_path, O_WRONLY | O_CREAT | O_NOFOLLOW, 0600);
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (file < 0 || fcntl(file, F_SETLK, &lock) != 0)
        give_up("lock", plan->lock_path);
    if (chdir(plan->folder) != 0)
        give_up("enter", plan->folder);

    if (plan->prepare)
        plan->prepare(plan->context);
    signal(SIGINT, SIG_DFL);
    signal(SIGTERM, SIG_DFL);
    signal(SIGPIPE, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    execv(plan->command->words[0], plan->command->words);
    give_up("run", plan->command->words[0]);
}

bool spawn_process(const struct spawn_plan *plan, struct spawned *child, struct error *error)
{
    int log = open(plan->log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (log < 0)
        return error_set(error, "cannot open %s: %s", plan->log_path, strerror(errno));

    /* Were it ignored, a child's id could be reused before we have its pidfd. */
    signal(SIGCHLD, SIG_DFL);
    child->log_offset = lseek(log, 0, SEEK_END);
    /* A signal that reached the child early would run the parent's handler there. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    child->pid = fork();
    if (child->pid == 0)
        become(plan, log);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    child->handle = child->pid > 0 ? pidfd_open(child->pid, 0) : -1;
    if (child->handle < 0) {
        error_format(error, "cannot start %s: %s: %s", plan->command->words[0],
                     child->pid > 0 ? "pidfd_open" : "fork", strerror(errno));
        if (child->pid > 0 && kill(child->pid, SIGKILL) == 0)
            waitpid(child->pid, NULL, 0);
    }
    close(log);
    return child->handle >= 0;
}

void spawn_signal(int handle, int signal)
{
    /* In this order: a SIGCONT that met the process as it exits could cancel the stop that a
     * tracer, such as LeakSanitizer, then waits for without end. */
    pidfd_send_signal(handle, SIGCONT, NULL, 0);
    pidfd_send_signal(handle, signal, NULL, 0);
}

bool spawn_has_ended(int handle)
{
    return poll(&(struct pollfd){.fd = handle, .events = POLLIN}, 1, 0) > 0;
}
