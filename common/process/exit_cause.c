#include "common/process/exit_cause.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define REDIS_WRONG_LINE "Reading the configuration file, at line "
#define REDIS_QUOTE ">>> '"

enum {
    LOG_TAIL_SIZE = 4096
};

static void read_log(struct exit_cause *cause, const char *path, off_t from)
{
    int log = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (log < 0)
        return;
    char tail[LOG_TAIL_SIZE + 1];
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
            cause->wrong_line = strtol(line + strlen(REDIS_WRONG_LINE), NULL, 10);
        if (strncmp(line, REDIS_QUOTE, strlen(REDIS_QUOTE)) == 0) {
            const char *name = line + strlen(REDIS_QUOTE);
            snprintf(cause->wrong_name, sizeof(cause->wrong_name), "%.*s",
                     (int)strcspn(name, " \t'"), name);
        }
        const char *mark = strstr(line, " # ");
        if (mark)
            warning = mark + strlen(" # ");
    }
    snprintf(cause->line, sizeof(cause->line), "%.400s",
             warning && !cause->wrong_line ? warning : line);
}

struct exit_cause exit_cause_read(int wait_status, const char *log_path, off_t log_offset)
{
    struct exit_cause cause = {0};
    read_log(&cause, log_path, log_offset);
    if (WIFSIGNALED(wait_status))
        snprintf(cause.how, sizeof(cause.how), "was ended by signal %d", WTERMSIG(wait_status));
    else if (*cause.line && WEXITSTATUS(wait_status) != 0)
        snprintf(cause.how, sizeof(cause.how), "exited with \"%s\"", cause.line);
    else
        snprintf(cause.how, sizeof(cause.how), "exited with status %d", WEXITSTATUS(wait_status));
    return cause;
}
