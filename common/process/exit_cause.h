/* Why a child ended, from its status and from the end of its log. A plain value. */
#pragma once

#include <sys/types.h>

struct exit_cause {
    char how[512];   /* follows its name: "was ended by signal 9" */
    char line[401];  /* the last that Redis marked as a warning, or else the last; may be empty */
    long wrong_line; /* if Redis refused a line of its settings, that line's number; else 0 */
    char wrong_name[64]; /* and its first word */
};

/* Reads nothing that was in the log before `log_offset`. */
struct exit_cause exit_cause_read(int wait_status, const char *log_path, off_t log_offset);
