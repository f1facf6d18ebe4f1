#include "server/keys/migrate_call.h"

#include <stdio.h>
#include <sys/param.h>

enum argument {
    ARGUMENT_HOST = 1,
    ARGUMENT_PORT,
    ARGUMENT_KEY,
    ARGUMENT_DATABASE,
    ARGUMENT_TIMEOUT,
    ARGUMENT_OPTIONS,
};

enum {
    DEFAULT_TIMEOUT_MS = 1000
};

static void add_arguments(struct names *names, const struct call *call, size_t first, size_t count)
{
    for (size_t index = first; index < first + count; index++)
        names_add(names, call->arguments[index]);
}

static const char *read_options(struct migrate_call *migrate, const struct call *call)
{
    for (size_t next = ARGUMENT_OPTIONS; next < call->count;) {
        struct slice word = call->arguments[next++];
        size_t left = call->count - next;
        size_t secrets = slice_is_word(word, "auth") ? 1 : slice_is_word(word, "auth2") ? 2 : 0;
        if (slice_is_word(word, "copy")) {
            migrate->copies = true;
        } else if (slice_is_word(word, "replace")) {
            migrate->replaces = true;
        } else if (secrets > 0 && secrets <= left) {
            names_clear(&migrate->credentials);
            add_arguments(&migrate->credentials, call, next, secrets);
            next += secrets;
        } else if (!slice_is_word(word, "keys")) {
            return "ERR syntax error";
        } else if (call->arguments[ARGUMENT_KEY].length > 0) {
            return "ERR When using MIGRATE KEYS option, the key argument must be set to the empty "
                   "string";
        } else {
            add_arguments(&migrate->keys, call, next, left);
            return NULL;
        }
    }
    add_arguments(&migrate->keys, call, ARGUMENT_KEY, 1);
    return NULL;
}

static void read_target(struct migrate_call *migrate, struct slice host, struct slice port)
{
    char text[ADDRESS_HOST_SIZE];
    snprintf(text, sizeof(text), "%.*s", (int)MIN(host.length, sizeof(text)), host.data);
    struct error unused;
    int64_t number;
    if (strlen(text) != host.length || !address_from_parts(&migrate->target, text, 1, &unused))
        migrate->unreachable = "IOERR error or timeout connecting to the client";
    else if (!slice_to_integer(port, &number) ||
             !address_from_parts(&migrate->target, text, number, &unused))
        migrate->unreachable = MIGRATE_CANNOT_WRITE;
}

const char *migrate_call_read(struct migrate_call *migrate, const struct call *call)
{
    *migrate = (struct migrate_call){0};
    const char *failure = read_options(migrate, call);
    if (failure)
        return failure;
    if (!slice_to_integer(call->arguments[ARGUMENT_TIMEOUT], &migrate->timeout_ms) ||
        !slice_to_integer(call->arguments[ARGUMENT_DATABASE], &migrate->database))
        return "ERR value is not an integer or out of range";
    migrate->timeout_ms =
        migrate->timeout_ms > 0 ? MIN(migrate->timeout_ms, INT32_MAX) : DEFAULT_TIMEOUT_MS;
    read_target(migrate, call->arguments[ARGUMENT_HOST], call->arguments[ARGUMENT_PORT]);
    return NULL;
}

void migrate_call_clear(struct migrate_call *migrate)
{
    names_clear(&migrate->credentials);
    names_clear(&migrate->keys);
}
