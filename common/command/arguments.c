/* Reads a call's arguments for its keys, whether it blocks, and what else it reaches.
 *
 * The reference is what a server does when it runs the call. COMMAND GETKEYS only approximates
 * that: it can take a key or a group that is named like a keyword for the keyword. */
#include "common/command/command.h"

#include "common/slot.h"

struct reading {
    const struct command *command;
    const struct slice *arguments;
    size_t count;
};

/* A keyword and how many arguments after it are its values. A list ends with a NULL word, and
 * starts with the keywords that read_options() is asked about. */
struct keyword {
    const char *word;
    size_t values;
};

static const struct keyword copy_keywords[] = {{"db", 1}, {"replace", 0}, {NULL, 0}};
static const struct keyword georadius_keywords[] = {
    {"store", 1}, {"storedist", 1}, {"count", 1},    {"any", 0},      {"asc", 0},
    {"desc", 0},  {"withcoord", 0}, {"withdist", 0}, {"withhash", 0}, {NULL, 0}};
static const struct keyword migrate_keywords[] = {
    {"copy", 0}, {"replace", 0}, {"auth", 1}, {"auth2", 2}, {NULL, 0}};
static const struct keyword sort_keywords[] = {{"store", 1}, {"by", 1},  {"get", 1},
                                               {"limit", 2}, {"asc", 0}, {"desc", 0},
                                               {"alpha", 0}, {NULL, 0}};
static const struct keyword xread_keywords[] = {
    {"block", 1}, {"count", 1}, {"group", 2}, {"noack", 0}, {NULL, 0}};

/* A server reads keywords and patterns as C strings, so to it "STORE\0x" is STORE. */
static struct slice up_to_nul(struct slice text)
{
    return (struct slice){text.data, text.length ? strnlen(text.data, text.length) : 0};
}

static bool is_keyword(struct reading call, size_t index, const char *word)
{
    return index < call.count && slice_is_word(up_to_nul(call.arguments[index]), word);
}

/* The index after the option at `index`, or 0 if no complete option of the list is there. */
static size_t after_option(struct reading call, size_t index, const struct keyword *keywords)
{
    for (; keywords->word; keywords++)
        if (is_keyword(call, index, keywords->word))
            return keywords->values < call.count - index ? index + 1 + keywords->values : 0;
    return 0;
}

/* A run of options. */
struct options {
    size_t end;   /* the first index that is not part of it */
    size_t value; /* index of the value of the option asked about, or 0 */
};

/* Reads the options from `index` on. The one asked about is any of the first `wanted` keywords;
 * where it is repeated the last counts, as on a server. */
static struct options read_options(struct reading call, size_t index,
                                   const struct keyword *keywords, size_t wanted)
{
    size_t value = 0;
    for (size_t next; (next = after_option(call, index, keywords)) != 0; index = next)
        for (size_t i = 0; i < wanted; i++)
            if (is_keyword(call, index, keywords[i].word))
                value = index + 1;
    return (struct options){index, value};
}

/* The same for options that run from the arguments that the arity demands to the end of the call.
 * With a syntax error none takes effect. */
static size_t final_option(struct reading call, const struct keyword *keywords, size_t wanted)
{
    struct options options = read_options(call, -call.command->arity, keywords, wanted);
    return options.end == call.count ? options.value : 0;
}

static void add_range(struct command_keys *keys, size_t first, size_t count, size_t step)
{
    if (first > 0 && count > 0)
        keys->ranges[keys->range_count++] = (struct key_range){first, count, step};
}

/* How many arguments lie from the layout's `first` to its `last`. */
static size_t span(struct reading call)
{
    const struct command_layout *layout = &call.command->layout;
    size_t end = layout->last < 0 ? call.count + 1 - (size_t)-layout->last : layout->last + 1U;
    return end - layout->first;
}

static void add_counted_keys(struct reading call, struct command_keys *keys)
{
    const struct command_layout *layout = &call.command->layout;
    int64_t count;
    if (!slice_to_integer(call.arguments[layout->first - 1], &count) || count < 1 ||
        (uint64_t)count > span(call))
        return;
    if (layout->syntax == SYNTAX_STORE_COUNTED)
        add_range(keys, 1, 1, 1);
    add_range(keys, layout->first, count, 1);
}

static void add_stream_keys(struct reading call, struct command_keys *keys)
{
    size_t streams = read_options(call, 1, xread_keywords, 0).end;
    size_t first = streams + 1;
    if (is_keyword(call, streams, "streams") && (call.count - first) % 2 == 0)
        add_range(keys, first, (call.count - first) / 2, 1);
}

static void add_migrated_keys(struct reading call, struct command_keys *keys)
{
    size_t single = call.command->layout.first;
    size_t end = read_options(call, -call.command->arity, migrate_keywords, 0).end;
    if (end == call.count)
        add_range(keys, single, 1, 1);
    else if (is_keyword(call, end, "keys") && call.arguments[single].length == 0)
        add_range(keys, end + 1, call.count - end - 1, 1);
}

/* Not inlined, so that command_keys() stays small enough to be. */
__attribute__((noinline)) static void add_keys_by_syntax(struct reading call,
                                                         struct command_keys *keys)
{
    size_t first = call.command->layout.first;
    switch (call.command->layout.syntax) {
    case SYNTAX_PLAIN:
    case SYNTAX_COPY:
    case SYNTAX_MOVE:
    case SYNTAX_WAIT:
        add_range(keys, first, span(call), 1);
        break;
    case SYNTAX_PAIRS:
        if (span(call) % 2 == 0)
            add_range(keys, first, span(call) / 2, 2);
        break;
    case SYNTAX_COUNTED:
    case SYNTAX_STORE_COUNTED:
        add_counted_keys(call, keys);
        break;
    case SYNTAX_GEORADIUS:
        add_range(keys, first, 1, 1);
        add_range(keys, final_option(call, georadius_keywords, 2), 1, 1);
        break;
    case SYNTAX_SORT:
        add_range(keys, first, 1, 1);
        if (call.command->flags & COMMAND_WRITE)
            add_range(keys, final_option(call, sort_keywords, 1), 1, 1);
        break;
    case SYNTAX_MIGRATE:
        add_migrated_keys(call, keys);
        break;
    case SYNTAX_XREAD:
        add_stream_keys(call, keys);
        break;
    }
}

void command_keys(const struct command *command, const struct slice *arguments, size_t count,
                  struct command_keys *keys)
{
    struct reading call = {command, arguments, count};
    keys->range_count = 0;
    if (command->layout.syntax == SYNTAX_PLAIN)
        add_range(keys, command->layout.first, span(call), 1);
    else
        add_keys_by_syntax(call, keys);
}

bool command_blocks(const struct command *command, const struct slice *arguments, size_t count)
{
    if (command->layout.syntax == SYNTAX_XREAD)
        return read_options((struct reading){command, arguments, count}, 1, xread_keywords, 1)
            .value;
    return command->flags & COMMAND_BLOCKING || command->layout.syntax == SYNTAX_WAIT;
}

size_t command_timeout(const struct command *command, const struct slice *arguments, size_t count,
                       bool *in_seconds)
{
    enum command_syntax syntax = command->layout.syntax;
    *in_seconds = syntax != SYNTAX_XREAD && syntax != SYNTAX_WAIT;
    if (syntax == SYNTAX_XREAD)
        return read_options((struct reading){command, arguments, count}, 1, xread_keywords, 1)
            .value;
    return syntax == SYNTAX_COUNTED ? 1 : count - 1;
}

/* A pattern names keys only if it has a `*`. Any text may replace that, so their slot is known
 * only if a whole hash tag comes before it. */
static bool pattern_stays_in_slot(struct slice pattern, unsigned slot)
{
    pattern = up_to_nul(pattern);
    const char *star = pattern.length ? memchr(pattern.data, '*', pattern.length) : NULL;
    if (!star)
        return true;
    struct slice prefix = {pattern.data, star - pattern.data};
    const char *open = memchr(prefix.data, '{', prefix.length);
    const char *close = open ? memchr(open, '}', star - open) : NULL;
    return close && close > open + 1 && slot_of_key(prefix) == slot;
}

bool command_sorts_across_slots(const struct command *command, const struct slice *arguments,
                                size_t count, unsigned slot)
{
    struct reading call = {command, arguments, count};
    bool leaves = false;
    size_t index = -call.command->arity;
    for (size_t next; (next = after_option(call, index, sort_keywords)) != 0; index = next)
        if (is_keyword(call, index, "by") || is_keyword(call, index, "get"))
            leaves |= !pattern_stays_in_slot(call.arguments[index + 1], slot);
    return leaves && index == call.count;
}

size_t command_target_database(const struct command *command, const struct slice *arguments,
                               size_t count)
{
    if (command->layout.syntax == SYNTAX_COPY)
        return final_option((struct reading){command, arguments, count}, copy_keywords, 1);
    return command->layout.syntax == SYNTAX_MOVE ? 2 : 0;
}
