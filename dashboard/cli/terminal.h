/* Output for people. Text from servers, files and users is escaped on the way, so that it cannot
 * forge a line or drive the terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "common/error.h"

/* Call once, before the others. */
void terminal_open(void);

/* A copy with `\xNN` for each byte that is not part of a printable UTF-8 character. The caller
 * frees it. */
char *terminal_escape(const char *text);

/* Writes one escaped line. */
__attribute__((format(printf, 2, 3))) void terminal_line(FILE *stream, const char *format, ...);

/* Says what is being waited for, until the next line replaces it. Shown only on a terminal. */
void terminal_progress(const char *text);

/* For output that does not go through terminal_line(). */
void terminal_end_progress(void);

struct terminal_amount {
    char text[32];
};

/* Rounded for people: "3.4 MiB", "2 min 5 s". */
struct terminal_amount terminal_size(long long bytes);
struct terminal_amount terminal_duration(long long ms);

/* The text as one word of a shell command, for the user to paste. The caller frees it. */
char *terminal_shell_word(const char *text);

/* The shell word that runs this program, for a command in a message. */
const char *terminal_program(void);

/* Prints a document on standard output, in ASCII. */
void terminal_json(const json_t *document);

/* False if some of standard output could not be written. */
bool terminal_flush(struct error *error);
