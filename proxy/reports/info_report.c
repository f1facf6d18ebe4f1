#include "proxy/reports/info_report.h"

#include <stdlib.h>

#include "proxy/reports/info_fields.h"

struct info_section {
    struct slice title;
    struct info_section *next;
    struct info_fields fields;
};

static struct slice take_line(struct slice *text)
{
    struct slice line = slice_take_until(text, '\n');
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    return line;
}

static bool read_title(struct slice line, struct slice *title)
{
    if (!slice_begins_with(line, slice_of("# ")))
        return false;
    *title = (struct slice){line.data + 2, line.length - 2};
    return true;
}

static struct info_section *add_section(struct info_report *report, struct slice title,
                                        struct info_section *previous)
{
    struct info_section *section = slice_map_add(&report->by_title, title, sizeof(*section));
    struct info_section **place = previous ? &previous->next : &report->first;
    section->next = *place;
    *place = section;
    section->fields.rules = info_rules_of(title);
    section->fields.is_sorted =
        slice_is_word(title, "keyspace") || slice_is_word(title, "errorstats");
    return section;
}

void info_report_add(struct info_report *report, struct slice text)
{
    struct info_section *section = NULL;
    while (text.length > 0) {
        struct slice line = take_line(&text), title;
        if (read_title(line, &title)) {
            struct info_section *known = slice_map_find(&report->by_title, title);
            section = known ? known : add_section(report, title, section);
            info_fields_next_server(&section->fields);
        } else if (section) {
            info_fields_add(&section->fields, line, ':');
        }
    }
}

void info_report_replace(struct info_report *report, struct slice text)
{
    struct info_section *section = NULL;
    while (text.length > 0) {
        struct slice line = take_line(&text), title;
        if (read_title(line, &title))
            section = slice_map_find(&report->by_title, title);
        else if (section)
            info_fields_replace(&section->fields, line, ':');
    }
}

void info_report_print(const struct info_report *report, FILE *out)
{
    for (const struct info_section *section = report->first; section; section = section->next) {
        fprintf(out, "# %.*s\r\n", (int)section->title.length, section->title.data);
        info_fields_print(&section->fields, out);
        fputs(section->next ? "\r\n" : "", out);
    }
}

static void free_section(void *item)
{
    struct info_section *section = item;
    info_fields_clear(&section->fields);
    free(section);
}

void info_report_clear(struct info_report *report)
{
    slice_map_clear(&report->by_title, free_section);
    report->first = NULL;
}
