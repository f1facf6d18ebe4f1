/* Makes one INFO text out of several, keeping their order of sections and fields. It does no I/O.
 * A zeroed report is empty, and the texts that it is given must outlive it. */
#pragma once

#include <stdio.h>

#include "common/slice_map.h"

struct info_section;

struct info_report {
    struct slice_map by_title;
    struct info_section *first;
};

/* Adds one server's text, which may be anything. */
void info_report_add(struct info_report *report, struct slice text);

/* Puts the fields of `text` in place of the servers', in the sections that the report has. */
void info_report_replace(struct info_report *report, struct slice text);

void info_report_print(const struct info_report *report, FILE *out);

void info_report_clear(struct info_report *report);
