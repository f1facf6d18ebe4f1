#include "dashboard/cli/local/redis_settings.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "common/words.h"

#define FILE_LIMIT MIB
#define LOCKS_OUT                                                                                  \
    "would lock Keyway out of its servers; remove the line, and give clients a password with "     \
    "keyway config set password VALUE"
#define NEEDED "would take away a command that Keyway needs; remove the line"
#define NOT_PLAIN "must be no, since Keyway needs plain Redis servers; remove the line"

static const struct refusal {
    const char *name;
    const char *argument; /* NULL for any that is not empty */
    const char *reason;
} refusals[] = {
    {"requirepass", NULL, LOCKS_OUT},
    {"masterauth", NULL, LOCKS_OUT},
    {"masteruser", NULL, LOCKS_OUT},
    {"aclfile", NULL, LOCKS_OUT},
    {"user", "default", LOCKS_OUT},
    {"rename-command", "client", NEEDED},
    {"rename-command", "config", NEEDED},
    {"rename-command", "echo", NEEDED},
    {"rename-command", "exists", NEEDED},
    {"rename-command", "info", NEEDED},
    {"rename-command", "ping", NEEDED},
    {"rename-command", "psync", NEEDED},
    {"rename-command", "replconf", NEEDED},
    {"rename-command", "replicaof", NEEDED},
    {"rename-command", "role", NEEDED},
    {"rename-command", "select", NEEDED},
    {"rename-command", "shutdown", NEEDED},
    {"cluster-enabled", "yes", NOT_PLAIN},
    {"tls-replication", "yes", NOT_PLAIN},
    {"include", NULL, "would bring in lines that are not checked; put them in this file"},
};

static const struct refusal *find_refusal(struct slice line)
{
    char *first = memory_new(line.length + 1, 1), *second = memory_new(line.length + 1, 1);
    struct slice name = {first, 0}, argument = {second, 0};
    bool has_value = words_next(&line, first, &name.length) == WORDS_WORD &&
                     words_next(&line, second, &argument.length) == WORDS_WORD &&
                     argument.length > 0;
    const struct refusal *found = NULL;
    for (size_t i = 0; has_value && i < ARRAY_LENGTH(refusals); i++) {
        if (slice_is_word(name, refusals[i].name) &&
            (!refusals[i].argument || slice_is_word(argument, refusals[i].argument)))
            found = &refusals[i];
    }
    free(first);
    free(second);
    return found;
}

char *redis_settings_read(const struct directory *directory, struct error *error)
{
    struct path path = directory_path(directory, DIRECTORY_REDIS_SETTINGS);
    if (!path_exists(path.text))
        return memory_copy_text("");
    char *text;
    size_t length;
    if (!text_file_read(path.text, FILE_LIMIT, &text, &length, error))
        return NULL;

    char *lines = memory_new(length + sizeof("\n"), 1), *end = lines;
    struct slice rest = {text, length}, line;
    for (size_t number = 1; text_file_next_line(&rest, &line); number++) {
        const struct refusal *refusal = find_refusal(line);
        if (refusal) {
            error_format(error, "%s:%zu: %s %s", path.text, number, refusal->name, refusal->reason);
            free(lines);
            lines = NULL;
            break;
        }
        end = mempcpy(end, line.data, line.length);
        *end++ = '\n';
    }
    free(text);
    return lines;
}
