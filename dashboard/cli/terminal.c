#include "dashboard/cli/terminal.h"

#include <errno.h>
#include <locale.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>
#include <wctype.h>

#include "common/memory.h"

enum {
    ESCAPE_LENGTH = 4,
    DEFAULT_COLUMNS = 80,
};

static bool progress_shown;

void terminal_open(void)
{
    /* Without this locale, all that is not ASCII gets escaped. */
    setlocale(LC_CTYPE, "C.UTF-8");
}

static bool reorders_text(wchar_t character)
{
    return (character >= 0x202a && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

char *terminal_escape(const char *text)
{
    size_t left = strlen(text);
    char *escaped = memory_new(left + 1, ESCAPE_LENGTH);
    for (char *end = escaped; left > 0;) {
        wchar_t character = 0;
        size_t length = mbrtowc(&character, text, left, &(mbstate_t){0});
        if (length <= left && iswprint(character) && !reorders_text(character)) {
            end = mempcpy(end, text, length);
        } else {
            length = 1;
            end += snprintf(end, ESCAPE_LENGTH + 1, "\\x%02x", (unsigned char)*text);
        }
        text += length;
        left -= length;
    }
    return escaped;
}

void terminal_end_progress(void)
{
    if (progress_shown)
        fputs("\r\033[K", stderr);
    progress_shown = false;
}

void terminal_line(FILE *stream, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        text = NULL;
    va_end(arguments);

    char *escaped = terminal_escape(memory_require(text));
    terminal_end_progress();
    fprintf(stream, "%s\n", escaped);
    fflush(stream);
    free(escaped);
    free(text);
}

void terminal_progress(const char *text)
{
    struct winsize size;
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) != 0)
        return;
    /* A line that wraps could not be cleared. */
    int room = (size.ws_col ? size.ws_col : DEFAULT_COLUMNS) - 1;
    char *escaped = terminal_escape(text);
    fprintf(stderr, "\r%.*s\033[K", room, escaped);
    progress_shown = true;
    free(escaped);
}

struct terminal_amount terminal_size(long long bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    double size = (double)bytes;
    size_t unit = 0;
    for (; size >= KIB && unit + 1 < ARRAY_LENGTH(units); unit++)
        size /= KIB;
    struct terminal_amount amount;
    snprintf(amount.text, sizeof(amount.text), "%.*f %s", unit > 0, size, units[unit]);
    return amount;
}

struct terminal_amount terminal_duration(long long ms)
{
    long long seconds = ms / 1000 + (ms % 1000 > 0);
    struct terminal_amount amount;
    if (seconds < 60)
        snprintf(amount.text, sizeof(amount.text), "%lld s", seconds);
    else
        snprintf(amount.text, sizeof(amount.text), "%lld min %lld s", seconds / 60, seconds % 60);
    return amount;
}

char *terminal_shell_word(const char *text)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:@+,";
    if (*text && !text[strspn(text, plain)])
        return memory_copy_text(text);

    char *word = memory_new(strlen(text) + 1, strlen("'\\''"));
    char *end = word;
    *end++ = '\'';
    for (; *text; text++) {
        if (*text == '\'')
            end = stpcpy(end, "'\\'");
        *end++ = *text;
    }
    *end = '\'';
    return word;
}

const char *terminal_program(void)
{
    /* Without a slash it was found on PATH, and will be again. */
    if (!strchr(program_invocation_name, '/'))
        return "keyway";
    static char *word;
    if (!word) {
        char *absolute = realpath(program_invocation_name, NULL);
        word = terminal_shell_word(absolute ? absolute : program_invocation_name);
        free(absolute);
    }
    return word;
}

void terminal_json(const json_t *document)
{
    json_dumpf(document, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    putchar('\n');
}

bool terminal_flush(struct error *error)
{
    /* A reader such as `head` may leave once it has what it wants. */
    return (fflush(stdout) == 0 && !ferror(stdout)) || errno == EPIPE ||
           error_set(error, "cannot write to standard output: %s", strerror(errno));
}
