#include "common/settings/settings.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/settings/value.h"

struct entry {
    struct setting_value value;
    char **items; /* of a repeatable setting, whose `value` stays empty */
    size_t item_count;
};

/* Settings of other scopes are here too, at their defaults, so any id is safe to read. */
struct settings {
    enum setting_scope scope;
    struct entry entries[SETTING_COUNT];
};

static void clear_entry(struct entry *entry)
{
    for (size_t i = 0; i < entry->item_count; i++)
        free(entry->items[i]);
    free(entry->items);
    free(entry->value.text);
    *entry = (struct entry){0};
}

static void add_item(struct entry *entry, char *item)
{
    entry->items = memory_resize(entry->items, entry->item_count + 1, sizeof(char *));
    entry->items[entry->item_count++] = item;
}

void settings_reset(struct settings *settings, enum setting_id id)
{
    struct entry *entry = &settings->entries[id];
    struct error error;
    clear_entry(entry);
    if (setting_table[id].repeatable)
        entry->value.text = memory_copy_text("");
    else if (!setting_value_parse(id, setting_table[id].default_text, &entry->value, &error))
        abort();
}

struct settings *settings_new(enum setting_scope scope)
{
    struct settings *settings = memory_new(1, sizeof(*settings));
    settings->scope = scope;
    for (enum setting_id id = 0; id < SETTING_COUNT; id++)
        settings_reset(settings, id);
    return settings;
}

struct settings *settings_copy(const struct settings *settings)
{
    struct settings *copy = memory_new(1, sizeof(*copy));
    copy->scope = settings->scope;
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        const struct entry *from = &settings->entries[id];
        struct entry *to = &copy->entries[id];
        to->value = (struct setting_value){from->value.number, memory_copy_text(from->value.text)};
        for (size_t i = 0; i < from->item_count; i++)
            add_item(to, memory_copy_text(from->items[i]));
    }
    return copy;
}

void settings_free(struct settings *settings)
{
    if (!settings)
        return;
    for (enum setting_id id = 0; id < SETTING_COUNT; id++)
        clear_entry(&settings->entries[id]);
    free(settings);
}

bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error)
{
    enum setting_id id;
    struct setting_value parsed;
    if (!setting_find(settings->scope, name, &id, error) ||
        !setting_value_parse(id, value, &parsed, error))
        return false;

    struct entry *entry = &settings->entries[id];
    if (setting_table[id].repeatable) {
        add_item(entry, parsed.text);
    } else {
        free(entry->value.text);
        entry->value = parsed;
    }
    return true;
}

int64_t settings_number(const struct settings *settings, enum setting_id id)
{
    return settings->entries[id].value.number;
}

const char *settings_text(const struct settings *settings, enum setting_id id)
{
    return settings->entries[id].value.text;
}

bool settings_is_default(const struct settings *settings, enum setting_id id)
{
    return settings_item_count(settings, id) == 0 &&
           strcmp(settings_text(settings, id), setting_table[id].default_text) == 0;
}

size_t settings_item_count(const struct settings *settings, enum setting_id id)
{
    return settings->entries[id].item_count;
}

const char *settings_item(const struct settings *settings, enum setting_id id, size_t index)
{
    return settings->entries[id].items[index];
}
