/* The process's log: one line an event, with a UTC time and a level. Any thread may write.
 * Control characters are escaped, so text from a user cannot forge a line or drive a terminal. */
#pragma once

#include "common/error.h"

/* In the order of the `log-level` setting's choices. */
enum log_level {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
};

/* Call before starting threads. An empty `path` means standard error, where lines also go until
 * this is called. */
bool log_open(const char *path, enum log_level level, struct error *error);

__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
