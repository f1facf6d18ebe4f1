/* Shows the command table to the tests, as one JSON value a line.
 *
 *   command_query table   prints every row
 *   command_query calls   reads calls, each a JSON array of strings, and says what it finds */
#include "common/command/command.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

static const struct {
    enum command_flag flag;
    const char *name;
} flag_names[] = {
    {COMMAND_WRITE, "write"},       {COMMAND_READONLY, "readonly"}, {COMMAND_ADMIN, "admin"},
    {COMMAND_PUBSUB, "pubsub"},     {COMMAND_BLOCKING, "blocking"}, {COMMAND_NO_AUTH, "no_auth"},
    {COMMAND_NO_MULTI, "no_multi"},
};

static const char *const route_names[] = {
    [ROUTE_KEYS] = "keys",
    [ROUTE_SPLIT] = "split",
    [ROUTE_ANY] = "any",
    [ROUTE_ALL] = "all",
    [ROUTE_PROXY] = "proxy",
    [ROUTE_TRANSACTION] = "transaction",
    [ROUTE_SUBSCRIPTION] = "subscription",
    [ROUTE_REFUSED] = "refused",
};

static const char *const match_names[] = {
    [COMMAND_FOUND] = "found",
    [COMMAND_UNKNOWN] = "unknown command",
    [COMMAND_UNKNOWN_SUBCOMMAND] = "unknown subcommand",
    [COMMAND_WRONG_ARITY] = "wrong number of arguments",
};

static void print_line(json_t *value)
{
    json_dumpf(value, stdout, JSON_COMPACT);
    putchar('\n');
    json_decref(value);
}

static json_t *describe_row(const struct command *command)
{
    json_t *flags = json_array();
    for (size_t i = 0; i < sizeof flag_names / sizeof flag_names[0]; i++)
        if (command->flags & flag_names[i].flag)
            json_array_append_new(flags, json_string(flag_names[i].name));
    return json_pack("{ss si so ss}", "name", command->name, "arity", command->arity, "flags",
                     flags, "route", route_names[command->route]);
}

static json_t *key_indexes(const struct command *command, const struct slice *arguments,
                           size_t count)
{
    struct command_keys keys;
    command_keys(command, arguments, count, &keys);
    json_t *indexes = json_array();
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++)
        for (size_t i = 0; i < range->count; i++) {
            size_t index = range->first + i * range->step;
            json_array_append_new(indexes, json_integer((json_int_t)index));
        }
    return indexes;
}

static json_t *describe_call(const json_t *call)
{
    size_t count = json_array_size(call);
    struct slice *arguments = calloc(count, sizeof *arguments);
    if (!arguments)
        abort();
    for (size_t i = 0; i < count; i++) {
        const json_t *word = json_array_get(call, i);
        arguments[i] = (struct slice){json_string_value(word), json_string_length(word)};
    }
    const struct command *command;
    enum command_match match = command_find(arguments, count, &command);
    json_t *keys = match == COMMAND_FOUND ? key_indexes(command, arguments, count) : NULL;
    free(arguments);
    return json_pack("{ss ss? so?}", "match", match_names[match], "name",
                     command ? command->name : NULL, "keys", keys);
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "table") == 0) {
        for (size_t i = 0; i < command_count(); i++)
            print_line(describe_row(command_at(i)));
        return 0;
    }
    if (argc == 2 && strcmp(argv[1], "calls") == 0) {
        json_t *call;
        while ((call = json_loadf(stdin, JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, NULL))) {
            print_line(describe_call(call));
            json_decref(call);
        }
        return feof(stdin) ? 0 : 1;
    }
    fputs("usage: command_query table|calls\n", stderr);
    return 2;
}
