#include "common/metrics/exposition.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text_file.h"

enum {
    /* Every other bound from this one is shown: 1, 2.5 and 5 in each decade from 100 µs. */
    FIRST_SHOWN_BOUND = 6
};

struct number_text exposition_number(int number)
{
    struct number_text text;
    snprintf(text.text, sizeof(text.text), "%d", number);
    return text;
}

struct family exposition_family(struct evbuffer *page, const char *name, const char *type,
                                const char *help)
{
    struct family family = {.page = page};
    snprintf(family.name, sizeof(family.name), "%s", name);
    evbuffer_add_printf(page, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
    return family;
}

/* The format has three escapes and must be UTF-8, so what it cannot carry becomes '?'. */
static void add_label_value(struct evbuffer *page, const char *value)
{
    size_t length = strlen(value);
    for (size_t index = 0, valid_end = 0; index < length; index++) {
        if (index >= valid_end)
            valid_end =
                index + text_file_valid_length((struct slice){value + index, length - index});
        unsigned char byte = value[index];
        if (byte == '\n' || byte == '"' || byte == '\\')
            evbuffer_add_printf(page, "\\%c", byte == '\n' ? 'n' : byte);
        else
            evbuffer_add(page,
                         index >= valid_end || byte < ' ' || byte == 0x7f ? "?" : value + index, 1);
    }
}

/* `bound` is a bucket's, or NULL. */
static void add_line(const struct family *family, const char *suffix, const char *const *labels,
                     const char *bound, double value)
{
    evbuffer_add_printf(family->page, "%s%s", family->name, suffix);
    char separator = '{';
    for (; labels && *labels; labels += 2, separator = ',') {
        evbuffer_add_printf(family->page, "%c%s=\"", separator, labels[0]);
        add_label_value(family->page, labels[1]);
        evbuffer_add(family->page, "\"", 1);
    }
    if (bound)
        evbuffer_add_printf(family->page, "%cle=\"%s\"", separator, bound);
    evbuffer_add_printf(family->page, "%s %.15g\n", bound || separator == ',' ? "}" : "", value);
}

void exposition_sample(const struct family *family, const char *const *labels, double value)
{
    add_line(family, "", labels, NULL, value);
}

void exposition_histogram(const struct family *family, const char *const *labels,
                          const struct tally *tally)
{
    double count = 0;
    for (size_t bucket = 0; bucket < TALLY_BOUND_COUNT; bucket++) {
        count += tally->buckets[bucket];
        if (bucket < FIRST_SHOWN_BOUND || bucket % 2 != 0)
            continue;
        char bound[16];
        snprintf(bound, sizeof(bound), "%g", tally_bounds_us[bucket] / 1e6);
        add_line(family, "_bucket", labels, bound, count);
    }
    count += tally->buckets[TALLY_BOUND_COUNT];
    add_line(family, "_bucket", labels, "+Inf", count);
    add_line(family, "_sum", labels, NULL, tally->total_us / 1e6);
    add_line(family, "_count", labels, NULL, count);
}

void exposition_single(struct evbuffer *page, const char *name, const char *help, double value)
{
    bool counts = strcmp(strrchr(name, '_'), "_total") == 0;
    struct family family = exposition_family(page, name, counts ? "counter" : "gauge", help);
    exposition_sample(&family, NULL, value);
}

void exposition_choice(struct evbuffer *page, const char *name, const char *help, const char *label,
                       const char *const *choices, const char *chosen)
{
    struct family family = exposition_family(page, name, "gauge", help);
    for (; *choices; choices++)
        exposition_sample(&family, LABELS(label, *choices), strcmp(*choices, chosen) == 0);
}

static void add_memory(struct evbuffer *page)
{
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file)
        return;
    char line[128];
    const char *resident = fgets(line, sizeof(line), file) ? strchr(line, ' ') : NULL;
    if (resident)
        exposition_single(page, "process_resident_memory_bytes", "Memory that is resident.",
                          strtod(resident, NULL) * (double)sysconf(_SC_PAGESIZE));
    fclose(file);
}

void exposition_process(struct evbuffer *page, const char *program)
{
    struct family build =
        exposition_family(page, "keyway_build_info", "gauge", "The program and its version.");
    exposition_sample(&build, LABELS("program", program, "version", KEYWAY_VERSION), 1);
    exposition_single(page, "process_cpu_seconds_total", "CPU time, in user and system mode.",
                      (double)clock_read_us(CLOCK_PROCESS_CPUTIME_ID) / 1e6);
    add_memory(page);
}
