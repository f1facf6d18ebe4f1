#include "coord/testimony.h"

#include "common/memory.h"
#include "coord/store.h"

enum {
    LIST_LIMIT = STORE_RECORD_LIMIT - 1024, /* bytes; the rest is for the other fields */
    ITEM_OVERHEAD = 3,
};

static void set_fields(json_t *record, const struct testimony *testimony)
{
    json_object_del(record, "roll_call");
    json_object_del(record, "lost");
    if (testimony->roll_call > 0)
        json_object_set_new(record, "roll_call", json_integer((json_int_t)testimony->roll_call));
    if (testimony->lost_count == 0)
        return;
    json_t *lost = memory_require(json_array());
    for (size_t i = 0, size = 0; i < testimony->lost_count; i++) {
        size += strlen(testimony->lost[i]->text) + ITEM_OVERHEAD;
        if (size <= LIST_LIMIT)
            json_array_append_new(lost, json_string(testimony->lost[i]->text));
    }
    json_object_set_new(record, "lost", lost);
}

bool testimony_write(json_t *record, const struct testimony *testimony)
{
    json_t *before = memory_require(json_copy(record));
    set_fields(record, testimony);
    bool has_changed = !json_equal(before, record);
    json_decref(before);
    return has_changed;
}

uint64_t testimony_roll_call(const json_t *record)
{
    return json_integer_value(json_object_get(record, "roll_call"));
}

bool testimony_has_lost(const json_t *record, const struct address *address)
{
    const json_t *lost = json_object_get(record, "lost");
    for (size_t i = 0; i < json_array_size(lost); i++) {
        const char *text = json_string_value(json_array_get(lost, i));
        if (text && strcmp(text, address->text) == 0)
            return true;
    }
    return false;
}
