#include "dashboard/servers/listing.h"

#include <limits.h>

#include "common/text_file.h"

static int64_t number_or_zero(struct slice text)
{
    int64_t number;
    return slice_to_integer(text, &number) ? number : 0;
}

struct slice listing_field(struct slice info, const char *name)
{
    for (struct slice line; text_file_next_line(&info, &line);)
        if (slice_equal(slice_take_until(&line, ':'), slice_of(name)))
            return line;
    return slice_of("");
}

int64_t listing_number(struct slice info, const char *name)
{
    return number_or_zero(listing_field(info, name));
}

struct slice listing_item(struct slice line, char separator, const char *name)
{
    while (line.length > 0) {
        struct slice item = slice_take_until(&line, separator);
        if (slice_equal(slice_take_until(&item, '='), slice_of(name)))
            return item;
    }
    return slice_of("");
}

int64_t listing_item_number(struct slice line, char separator, const char *name)
{
    return number_or_zero(listing_item(line, separator, name));
}

bool listing_next_numbered(struct slice *info, const char *prefix, int *number, struct slice *value)
{
    size_t length = strlen(prefix);
    while (text_file_next_line(info, value)) {
        struct slice name = slice_take_until(value, ':');
        int64_t found;
        if (slice_begins_with(name, slice_of(prefix)) &&
            slice_to_integer((struct slice){name.data + length, name.length - length}, &found) &&
            found >= 0 && found <= INT_MAX) {
            *number = (int)found;
            return true;
        }
    }
    return false;
}
