#include "dashboard/cli/local/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/store_choice.h"

#define REDIS_WRONG_LINE "Reading the configuration file, at line "

enum {
    STAT_HEAD_SIZE = 64,
    EXIT_CANNOT_RUN = 127,
    LOG_TAIL_SIZE = 4096,
};

struct process *process_set_find(const struct process_set *set, struct member member)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->items[i].member.kind == member.kind && set->items[i].member.port == member.port)
            return &set->items[i];
    }
    return NULL;
}

void process_set_add(struct process_set *set, struct process process)
{
    struct process *entry = process_set_find(set, process.member);
    if (!entry) {
        set->items = memory_resize(set->items, set->count + 1, sizeof(*set->items));
        entry = &set->items[set->count++];
    }
    *entry = process;
}

void process_set_free(struct process_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->items[i].handle >= 0)
            close(set->items[i].handle);
    }
    free(set->items);
}

bool process_is_running(struct process *process)
{
    if (!process || process->handle < 0)
        return false;
    if (poll(&(struct pollfd){.fd = process->handle, .events = POLLIN}, 1, 0) <= 0)
        return true;
    if (process->is_child)
        waitpid(process->pid, &process->wait_status, 0);
    close(process->handle);
    process->handle = -1;
    return false;
}

bool process_is_frozen(const struct process *process)
{
    char *path = memory_format("/proc/%d/stat", process->pid);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    free(path);
    if (file < 0)
        return false;
    /* It begins "PID (NAME) STATE", and the name may hold brackets. */
    char head[STAT_HEAD_SIZE] = "";
    const char *name_end = read(file, head, sizeof(head) - 1) > 0 ? strrchr(head, ')') : NULL;
    close(file);
    return name_end && strncmp(name_end, ") T", strlen(") T")) == 0;
}

void process_signal(struct process *process, int signal)
{
    /* In this order: a SIGCONT that met the process as it exits could cancel the stop that a
     * tracer, such as LeakSanitizer, then waits for without end. */
    pidfd_send_signal(process->handle, SIGCONT, NULL, 0);
    pidfd_send_signal(process->handle, signal, NULL, 0);
}

struct path process_log_path(const struct directory *directory, struct member member)
{
    return directory_path(directory, DIRECTORY_LOGS "/%s-%d.log", member_kind_name(member.kind),
                          member.port);
}

__attribute__((noreturn)) static void give_up(const char *action, const char *path)
{
    dprintf(STDERR_FILENO, "cannot %s %s: %s\n", action, path, strerror(errno));
    _exit(EXIT_CANNOT_RUN);
}

/* The child shares the directory's lock until exec. So even if its parent is killed, the next
 * command finds the member's lock already taken. */
__attribute__((noreturn)) static void become(const char *const *command, const char *folder,
                                             const char *lock_path, int log)
{
    setsid();
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    if (dup2(open("/dev/null", O_RDONLY), STDIN_FILENO) < 0)
        give_up("open", "/dev/null");
    /* A pipe inherited from our caller would keep its reader waiting. */
    close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);

    int file = open(lock_path, O_WRONLY | O_CREAT | O_NOFOLLOW, 0600);
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (file < 0 || fcntl(file, F_SETLK, &lock) != 0)
        give_up("lock", lock_path);
    if (chdir(folder) != 0)
        give_up("enter", folder);

    unsetenv("KEYWAY_TOKEN");
    unsetenv(STORE_CHOICE_AUTH_VARIABLE);
    signal(SIGTERM, SIG_DFL);
    signal(SIGPIPE, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    execv(command[0], (char *const *)command);
    give_up("run", command[0]);
}

bool process_set_spawn(struct process_set *set, const struct directory *directory,
                       struct member member, const char *folder, const char *const *command,
                       struct error *error)
{
    struct path log_path = process_log_path(directory, member);
    struct path lock_path = directory_path(directory, DIRECTORY_RUN "/%s-%d.lock",
                                           member_kind_name(member.kind), member.port);
    int log = open(log_path.text, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (log < 0)
        return error_set(error, "cannot open %s: %s", log_path.text, strerror(errno));

    /* Were it ignored, a child's id could be reused before we have its pidfd. */
    signal(SIGCHLD, SIG_DFL);
    struct process child = {.member = member, .is_child = true};
    child.log_offset = lseek(log, 0, SEEK_END);
    child.pid = fork();
    if (child.pid == 0)
        become(command, folder, lock_path.text, log);
    child.handle = child.pid > 0 ? pidfd_open(child.pid, 0) : -1;
    if (child.handle >= 0) {
        process_set_add(set, child);
    } else {
        error_format(error, "cannot start %s: %s: %s", command[0],
                     child.pid > 0 ? "pidfd_open" : "fork", strerror(errno));
        if (child.pid > 0 && kill(child.pid, SIGKILL) == 0)
            waitpid(child.pid, NULL, 0);
    }
    close(log);
    return child.handle >= 0;
}

/* Returns, somewhere in `tail`, the last line after `from` that Redis marked as a warning, or else
 * the last line; empty if there is none. Sets `*wrong_line` if Redis refused a line of its file. */
static const char *read_cause(const char *path, off_t from, char tail[LOG_TAIL_SIZE + 1],
                              long *wrong_line)
{
    int log = open(path, O_RDONLY | O_CLOEXEC);
    if (log < 0)
        return "";
    off_t start = lseek(log, 0, SEEK_END) - LOG_TAIL_SIZE;
    ssize_t length = pread(log, tail, LOG_TAIL_SIZE, start > from ? start : from);
    close(log);
    while (length > 0 && tail[length - 1] == '\n')
        length--;
    tail[length > 0 ? length : 0] = '\0';
    const char *line = "", *warning = NULL;
    for (char *rest = tail; rest;) {
        line = strsep(&rest, "\n");
        if (strncmp(line, REDIS_WRONG_LINE, strlen(REDIS_WRONG_LINE)) == 0)
            *wrong_line = strtol(line + strlen(REDIS_WRONG_LINE), NULL, 10);
        const char *mark = strstr(line, " # ");
        if (mark)
            warning = mark + strlen(" # ");
    }
    return warning && !*wrong_line ? warning : line;
}

void process_explain_exit(const struct process *process, const struct directory *directory,
                          struct error *error)
{
    struct path log_path = process_log_path(directory, process->member);
    char tail[LOG_TAIL_SIZE + 1];
    long wrong_line = 0;
    const char *line = read_cause(log_path.text, process->log_offset, tail, &wrong_line);
    struct path settings = directory_path(directory, DIRECTORY_REDIS_SETTINGS);
    if (wrong_line && path_exists(settings.text)) {
        error_format(error, "%s:%ld: redis-server refuses this line: %.400s", settings.text,
                     wrong_line, line);
        return;
    }
    if (WIFSIGNALED(process->wait_status))
        error_format(error, "was ended by signal %d", WTERMSIG(process->wait_status));
    else if (*line)
        error_format(error, "exited with \"%.400s\"", line);
    else
        error_format(error, "exited with status %d", WEXITSTATUS(process->wait_status));
    error_format(error, "the %s on port %d %s; see %s", member_kind_name(process->member.kind),
                 process->member.port, error->text, log_path.text);
    if (process->member.kind == MEMBER_SERVER)
        error_format(error, "%s; its data is in %s", error->text,
                     server_folder_path(directory, process->member.port).text);
}
