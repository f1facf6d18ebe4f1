#include "common/metrics/books.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/command/command.h"
#include "common/memory.h"
#include "common/metrics/exposition.h"

/* One family of metrics, and the field of a tally that it shows. */
struct column {
    const char *name, *help;
    size_t offset;
};

static const struct column command_columns[] = {
    {"commands_total", "Commands that clients have sent.", offsetof(struct tally, calls)},
    {"command_errors_total", "Commands that were answered with an error.",
     offsetof(struct tally, errors)},
    {"split_commands_total", "Commands whose keys were in several slots.",
     offsetof(struct tally, split)},
    {"command_duration_seconds", "Time until a command's reply was whole, from a sample.",
     offsetof(struct tally, buckets)},
};

static const struct column group_columns[] = {
    {"group_operations_total", "Operations on the group's slots.", offsetof(struct tally, calls)},
    {"group_errors_total", "Commands on one of the group's slots that got an error.",
     offsetof(struct tally, errors)},
    {"group_duration_seconds", "Time until the reply to a command on one slot, from a sample.",
     offsetof(struct tally, buckets)},
};

size_t books_command_count(void)
{
    return command_count() + 1;
}

const char *books_command_name(size_t index)
{
    return index < command_count() ? command_at(index)->name : "other";
}

size_t books_command_index(const char *name)
{
    size_t index = 0;
    while (index < command_count() && !command_is(command_at(index), name))
        index++;
    return index;
}

void books_init(struct books *books)
{
    *books = (struct books){.commands = memory_new(books_command_count(), sizeof(struct tally))};
}

void books_clear(struct books *books)
{
    free(books->commands);
    free(books->groups);
}

void books_reset(struct books *books)
{
    memset(books->commands, 0, books_command_count() * sizeof(struct tally));
    for (size_t index = 0; index < books->group_count; index++)
        books->groups[index].tally = (struct tally){0};
}

static int compare_ids(const void *id, const void *group)
{
    int left = *(const int *)id, right = ((const struct group_tally *)group)->id;
    return (left > right) - (left < right);
}

struct tally *books_group(const struct books *books, int id)
{
    if (books->group_count == 0)
        return NULL;
    struct group_tally *group =
        bsearch(&id, books->groups, books->group_count, sizeof(*group), compare_ids);
    return group ? &group->tally : NULL;
}

void books_set_groups(struct books *books, const int *ids, size_t count)
{
    struct group_tally *groups = memory_new(count + 1, sizeof(*groups));
    for (size_t index = 0; index < count; index++) {
        const struct tally *before = books_group(books, ids[index]);
        groups[index].id = ids[index];
        if (before)
            groups[index].tally = *before;
    }
    free(books->groups);
    books->groups = groups;
    books->group_count = count;
}

json_t *books_to_json(const struct books *books)
{
    json_t *commands = memory_require(json_object()), *groups = memory_require(json_object());
    for (size_t index = 0; index < books_command_count(); index++)
        if (!tally_is_empty(&books->commands[index]))
            json_object_set_new(commands, books_command_name(index),
                                tally_to_json(&books->commands[index]));
    for (size_t index = 0; index < books->group_count; index++) {
        const struct group_tally *group = &books->groups[index];
        if (!tally_is_empty(&group->tally))
            json_object_set_new(groups, exposition_number(group->id).text,
                                tally_to_json(&group->tally));
    }
    return memory_require(json_pack("{so so}", "commands", commands, "groups", groups));
}

static bool is_histogram(const struct column *column)
{
    return column->offset == offsetof(struct tally, buckets);
}

static struct family begin_column(const struct column *column, const char *prefix,
                                  struct evbuffer *page)
{
    char name[sizeof(((struct family *)NULL)->name)];
    snprintf(name, sizeof(name), "%s_%s", prefix, column->name);
    return exposition_family(page, name, is_histogram(column) ? "histogram" : "counter",
                             column->help);
}

static void expose_cell(const struct family *family, const struct column *column,
                        const struct tally *tally, const char *const *labels)
{
    if (is_histogram(column))
        exposition_histogram(family, labels, tally);
    else
        exposition_sample(family, labels, *(const double *)((const char *)tally + column->offset));
}

void books_expose_commands(const struct books *books, const char *prefix, struct evbuffer *page)
{
    for (size_t column = 0; column < ARRAY_LENGTH(command_columns); column++) {
        struct family family = begin_column(&command_columns[column], prefix, page);
        bool is_split = command_columns[column].offset == offsetof(struct tally, split);
        for (size_t index = 0; index < books_command_count(); index++) {
            const struct tally *tally = &books->commands[index];
            if (is_split ? tally->split > 0 : !tally_is_empty(tally))
                expose_cell(&family, &command_columns[column], tally,
                            LABELS("command", books_command_name(index)));
        }
    }
}

void books_expose_groups(const struct books *books, const char *prefix, struct evbuffer *page)
{
    for (size_t column = 0; column < ARRAY_LENGTH(group_columns); column++) {
        struct family family = begin_column(&group_columns[column], prefix, page);
        for (size_t index = 0; index < books->group_count; index++) {
            struct number_text id = exposition_number(books->groups[index].id);
            expose_cell(&family, &group_columns[column], &books->groups[index].tally,
                        LABELS("group", id.text));
        }
    }
}
