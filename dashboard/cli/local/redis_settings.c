#include "dashboard/cli/local/redis_settings.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "common/words.h"
#include "dashboard/cli/terminal.h"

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

#define TRANSACTIONS "transactions, blocking commands, SELECT and commands across slots"
#define ACROSS "commands that move or combine keys across slots"
#define SHARD "shard channels"
#define CHANNELS "subscriptions"
#define PATTERNS "subscriptions to patterns"

/* Commands that only some of the proxy's work needs, so a cluster can run without them. */
static const struct loss {
    const char *command;
    const char *work;
} losses[] = {
    {"hello", "RESP3, subscriptions and client-side caching"},
    {"multi", TRANSACTIONS},
    {"exec", TRANSACTIONS},
    {"discard", TRANSACTIONS},
    {"watch", "WATCH"},
    {"unwatch", "WATCH"},
    {"acl", "copying scripts, functions and settings to a new or restarted master"},
    {"command", "COMMAND and the commands of modules or of a newer Redis"},
    {"script", "SCRIPT and EVALSHA"},
    {"function", "FUNCTION and FCALL"},
    {"dump", ACROSS},
    {"restore", ACROSS},
    {"memory", ACROSS},
    {"del", ACROSS},
    {"unlink", ACROSS},
    {"pexpiretime", ACROSS},
    {"spublish", "WAIT and " SHARD},
    {"ssubscribe", SHARD},
    {"sunsubscribe", SHARD},
    {"subscribe", CHANNELS},
    {"unsubscribe", CHANNELS},
    {"psubscribe", PATTERNS},
    {"punsubscribe", PATTERNS},
};

static const struct refusal *find_refusal(struct slice name, struct slice argument)
{
    for (size_t i = 0; i < ARRAY_LENGTH(refusals); i++) {
        if (slice_is_word(name, refusals[i].name) &&
            (!refusals[i].argument || slice_is_word(argument, refusals[i].argument)))
            return &refusals[i];
    }
    return NULL;
}

static const struct loss *find_loss(struct slice name, struct slice argument)
{
    for (size_t i = 0; i < ARRAY_LENGTH(losses); i++) {
        if (slice_is_word(name, "rename-command") && slice_is_word(argument, losses[i].command))
            return &losses[i];
    }
    return NULL;
}

static bool check_line(const char *path, size_t number, struct slice line, struct error *error)
{
    char *first = memory_new(line.length + 1, 1), *second = memory_new(line.length + 1, 1);
    struct slice name = {first, 0}, argument = {second, 0};
    bool has_value = words_next(&line, first, &name.length) == WORDS_WORD &&
                     words_next(&line, second, &argument.length) == WORDS_WORD &&
                     argument.length > 0;
    const struct refusal *refusal = has_value ? find_refusal(name, argument) : NULL;
    const struct loss *loss = has_value ? find_loss(name, argument) : NULL;
    free(first);
    free(second);
    if (loss)
        terminal_line(stderr,
                      "Warning: %s:%zu: with %s renamed, %s will not work through the proxy; "
                      "remove the line if clients need that",
                      path, number, loss->command, loss->work);
    return !refusal ||
           error_set(error, "%s:%zu: %s %s", path, number, refusal->name, refusal->reason);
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
        if (!check_line(path.text, number, line, error)) {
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
