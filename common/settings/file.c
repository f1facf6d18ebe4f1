#include "common/settings/file.h"

#include <ctype.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/settings/value.h"
#include "common/text_file.h"

#define FILE_LIMIT (4 * MIB)

static bool apply_words(struct settings *settings, enum setting_id id, struct slice rest,
                        struct error *error)
{
    char *text = memory_require(strndup(rest.data, rest.length));
    bool applied = settings_set(settings, setting_name(id), text, error);
    free(text);
    return applied;
}

static bool refuse_missing_value(enum setting_id id, struct error *error)
{
    char *allowed = setting_value_describe(id);
    error_format(error, "%s needs a value: %s%s", setting_name(id), allowed,
                 *setting_table[id].default_text ? "" : ", or \"\" for none");
    free(allowed);
    return false;
}

static bool refuse_extra_word(enum setting_id id, const char *extra, struct error *error)
{
    if (*extra == '#')
        return error_set(error, "%s takes one value; put the comment on a line of its own",
                         setting_name(id));
    char *allowed = setting_value_describe(id);
    error_format(error, "%s takes one value, %s; %s", setting_name(id), allowed,
                 setting_table[id].type == SETTING_TYPE_PATH
                     ? "put quotes round one that holds spaces"
                     : "write it as one word, with only spaces between it and the name");
    free(allowed);
    return false;
}

static bool apply_word(struct settings *settings, enum setting_id id, struct slice rest,
                       struct error *error)
{
    char *value;
    char *extra = NULL;
    bool applied;
    if (!setting_value_next_word(&rest, &value, error) ||
        !setting_value_next_word(&rest, &extra, error))
        applied = false;
    else if (!value)
        applied = refuse_missing_value(id, error);
    else if (extra)
        applied = refuse_extra_word(id, extra, error);
    else
        applied = settings_set(settings, setting_name(id), value, error);
    free(value);
    free(extra);
    return applied;
}

static bool is_comment(struct slice line)
{
    size_t first = 0;
    while (first < line.length && isspace((unsigned char)line.data[first]))
        first++;
    return first < line.length && line.data[first] == '#';
}

static bool apply_line(struct settings *settings, enum setting_scope scope, struct slice line,
                       struct error *error)
{
    char *name;
    if (is_comment(line))
        return true;
    if (!setting_value_next_word(&line, &name, error))
        return false;
    if (!name)
        return true;

    enum setting_id id;
    bool found = setting_find(scope, name, &id, error);
    free(name);
    if (!found)
        return false;
    return setting_table[id].repeatable ? apply_words(settings, id, line, error)
                                        : apply_word(settings, id, line, error);
}

bool settings_file_read(struct settings *settings, enum setting_scope scope, const char *path,
                        struct error *error)
{
    return settings_file_read_checked(settings, scope, path, NULL, error);
}

bool settings_file_read_checked(struct settings *settings, enum setting_scope scope,
                                const char *path,
                                bool (*check)(const struct settings *, struct error *),
                                struct error *error)
{
    char *text;
    size_t length;
    if (!text_file_read(path, FILE_LIMIT, &text, &length, error))
        return false;

    struct slice rest = {text, length};
    struct slice line;
    bool applied = true;
    for (size_t number = 1; applied && text_file_next_line(&rest, &line); number++) {
        if (!apply_line(settings, scope, line, error) || (check && !check(settings, error)))
            applied = error_set(error, "%s:%zu: %s", path, number, error->text);
    }
    free(text);
    return applied;
}
