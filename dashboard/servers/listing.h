/* Reads single facts out of the text that INFO and CLIENT LIST give. Values are views of it. */
#pragma once

#include "common/slice.h"

/* The value in INFO's line `name:value`; empty if there is none. */
struct slice listing_field(struct slice info, const char *name);

/* The same as a number; 0 if it is none. */
int64_t listing_number(struct slice info, const char *name);

/* The value of `name=value` in a line of items with this separator; empty if there is none. */
struct slice listing_item(struct slice line, char separator, const char *name);

int64_t listing_item_number(struct slice line, char separator, const char *name);

/* Takes lines off `info` up to the next whose name is `prefix` and a number, as db3 and slave0 are.
 */
bool listing_next_numbered(struct slice *info, const char *prefix, int *number,
                           struct slice *value);
