#include "proxy/relay/mismatch.h"

#include <stdio.h>
#include <sys/param.h>

enum {
    QUOTED_LIMIT = 128, /* Redis repeats no more of a name, or of all the arguments */
};

/* For "%.*s", which like Redis stops at a NUL. */
static int quoted_length(struct slice text, size_t limit)
{
    return (int)MIN(text.length, limit);
}

void mismatch_spell_name(const struct command *command, char name[MISMATCH_NAME_SIZE])
{
    snprintf(name, MISMATCH_NAME_SIZE, "%s", command->name);
    for (char *next = name; *next; next++) {
        if (*next == '|')
            *next = ' ';
        else if (*next >= 'a' && *next <= 'z')
            *next -= 'a' - 'A';
    }
}

static void refuse_unknown(struct request *request, const struct call *call)
{
    char arguments[QUOTED_LIMIT + sizeof("'' ")] = "";
    size_t length = 0;
    for (size_t index = 1; index < call->count && length < QUOTED_LIMIT; index++) {
        struct slice argument = call->arguments[index];
        length += snprintf(arguments + length, sizeof(arguments) - length, "'%.*s' ",
                           quoted_length(argument, QUOTED_LIMIT - length), argument.data);
    }
    request_fail(request, "ERR unknown command '%.*s', with args beginning with: %s",
                 quoted_length(call->arguments[0], QUOTED_LIMIT), call->arguments[0].data,
                 arguments);
}

void refuse_mismatch(struct request *request, enum command_match match,
                     const struct command *command, const struct call *call)
{
    if (match == COMMAND_UNKNOWN) {
        refuse_unknown(request, call);
    } else if (match == COMMAND_UNKNOWN_SUBCOMMAND) {
        char name[MISMATCH_NAME_SIZE];
        mismatch_spell_name(command, name);
        request_fail(request, "ERR unknown subcommand '%.*s'. Try %s HELP.",
                     quoted_length(call->arguments[1], QUOTED_LIMIT), call->arguments[1].data,
                     name);
    } else {
        refuse_arity(request, command);
    }
}

void refuse_arity(struct request *request, const struct command *command)
{
    request_fail(request, "ERR wrong number of arguments for '%s' command", command->name);
}

void refuse_subcommand_syntax(struct request *request, const struct command *command,
                              const struct call *call)
{
    char name[MISMATCH_NAME_SIZE];
    mismatch_spell_name(command, name);
    request_fail(request,
                 "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try %.*s HELP.",
                 quoted_length(call->arguments[1], QUOTED_LIMIT), call->arguments[1].data,
                 (int)strcspn(name, " "), name);
}
