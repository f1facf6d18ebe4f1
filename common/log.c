#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    MESSAGE_LIMIT = 1500,
    PREFIX_LIMIT = 64,
    ESCAPE_LENGTH = 4,
};

static int log_descriptor = STDERR_FILENO;
static enum log_level log_threshold = LOG_LEVEL_INFO;

bool log_open(const char *path, enum log_level level, struct error *error)
{
    int descriptor = STDERR_FILENO;
    if (*path) {
        descriptor = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
        if (descriptor < 0)
            return error_set(error, "cannot open the log file %s: %s", path, strerror(errno));
    }
    if (log_descriptor != STDERR_FILENO)
        close(log_descriptor);
    log_descriptor = descriptor;
    log_threshold = level;
    return true;
}

static size_t write_prefix(char *line, enum log_level level)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    struct timespec now;
    struct tm fields;
    clock_gettime(CLOCK_REALTIME, &now);
    gmtime_r(&now.tv_sec, &fields);
    size_t length = strftime(line, PREFIX_LIMIT, "%Y-%m-%dT%H:%M:%S", &fields);
    return length + snprintf(line + length, PREFIX_LIMIT - length, ".%03ldZ %s ",
                             now.tv_nsec / 1000000, names[level]);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level < log_threshold)
        return;

    char message[MESSAGE_LIMIT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);

    char line[PREFIX_LIMIT + MESSAGE_LIMIT * ESCAPE_LENGTH];
    size_t length = write_prefix(line, level);
    for (const unsigned char *next = (const unsigned char *)message; *next; next++) {
        if (*next < ' ' || *next == 0x7f)
            length += snprintf(line + length, ESCAPE_LENGTH + 1, "\\x%02x", *next);
        else
            line[length++] = (char)*next;
    }
    line[length++] = '\n';

    /* One write, so that threads' lines do not mix. A failure has nowhere to be reported. */
    while (write(log_descriptor, line, length) < 0 && errno == EINTR)
        ;
}
