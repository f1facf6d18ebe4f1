/* The fields of one section of INFO, or the parts of one field, with each server's value for them,
 * and the text that their rules make of those. A zeroed one is empty. It keeps views of the values
 * that it is given, so they must outlive it. */
#pragma once

#include <stdio.h>

#include "common/slice_map.h"
#include "proxy/reports/info_rules.h"

struct info_field;

struct info_fields {
    const struct info_rule *rules;
    bool is_sorted; /* servers list these by name, with numbers in numerical order */
    struct slice_map by_name;
    struct info_field *first;
    struct info_field *latest; /* of the present server's; a new field goes after it */
    size_t server;
};

/* Call before each server's fields. */
void info_fields_next_server(struct info_fields *fields);

/* Takes a name and a value with `separator` between them. Anything else is ignored. */
void info_fields_add(struct info_fields *fields, struct slice entry, char separator);

/* The same, but the value takes the place of the servers'. */
void info_fields_replace(struct info_fields *fields, struct slice entry, char separator);

/* Writes a line for each field. */
void info_fields_print(const struct info_fields *fields, FILE *out);

void info_fields_clear(struct info_fields *fields);
