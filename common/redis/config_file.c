#include "common/redis/config_file.h"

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

/* The first two words of a line. The caller frees `words`. */
struct directive {
    char *words;
    struct slice name, argument; /* both are empty unless both are there */
};

static struct directive read_directive(struct slice line)
{
    char *first = memory_new(2, line.length + 1), *second = first + line.length + 1;
    struct directive directive = {first, {first, 0}, {second, 0}};
    if (words_next(&line, first, &directive.name.length) != WORDS_WORD ||
        words_next(&line, second, &directive.argument.length) != WORDS_WORD ||
        directive.argument.length == 0)
        directive.name.length = directive.argument.length = 0;
    return directive;
}

bool config_file_check_line(const char *place, struct slice line, config_file_warner *warn,
                            struct error *error)
{
    struct directive directive = read_directive(line);
    const struct refusal *refusal = find_refusal(directive.name, directive.argument);
    const struct loss *loss = find_loss(directive.name, directive.argument);
    free(directive.words);
    if (loss) {
        struct error warning;
        error_format(&warning,
                     "%s: with %s renamed, %s will not work through the proxy; remove the line if "
                     "clients need that",
                     place, loss->command, loss->work);
        warn(warning.text);
    }
    return !refusal || error_set(error, "%s: %s %s", place, refusal->name, refusal->reason);
}

char *config_file_read(const char *path, config_file_warner *warn, struct error *error)
{
    char *text;
    size_t length;
    if (!text_file_read(path, FILE_LIMIT, &text, &length, error))
        return NULL;

    char *lines = memory_new(length + sizeof("\n"), 1), *end = lines;
    struct slice rest = {text, length}, line;
    for (size_t number = 1; text_file_next_line(&rest, &line); number++) {
        char *place = memory_format("%s:%zu", path, number);
        bool is_allowed = config_file_check_line(place, line, warn, error);
        free(place);
        if (!is_allowed) {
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

bool config_file_says_yes(struct slice lines, const char *name, bool otherwise)
{
    for (struct slice line; text_file_next_line(&lines, &line);) {
        struct directive directive = read_directive(line);
        if (slice_is_word(directive.name, name))
            otherwise = slice_is_word(directive.argument, "yes");
        free(directive.words);
    }
    return otherwise;
}
