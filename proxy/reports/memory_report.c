#include "proxy/reports/memory_report.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/reports/collation.h"
#include "proxy/reports/survey.h"

static int64_t sum_of_row(const struct collation *stats, const struct collation_row *row)
{
    int64_t sum = 0;
    for (size_t group = 0; group < stats->group_count; group++)
        if (row->values[group].length > 0)
            sum = collation_sum(sum, reply_at(row->values[group], 0).number);
    return sum;
}

static double sum_of(const struct collation *stats, const char *name)
{
    for (size_t index = 0; index < stats->row_count; index++)
        if (slice_equal(stats->rows[index].name, slice_of(name)))
            return (double)sum_of_row(stats, &stats->rows[index]);
    return 0;
}

/* For the fields that are one sum divided by another. */
static bool find_quotient(const struct collation *stats, struct slice name, double *quotient)
{
    double total = sum_of(stats, "total.allocated");
    double net = total - sum_of(stats, "startup.allocated");
    double active = sum_of(stats, "allocator.active");
    double resident = sum_of(stats, "allocator.resident");
    double process = resident + sum_of(stats, "rss-overhead.bytes");
    const struct {
        const char *name;
        double dividend, divisor;
    } fields[] = {
        {"keys.bytes-per-key", net, sum_of(stats, "keys.count")},
        {"dataset.percentage", 100 * sum_of(stats, "dataset.bytes"), net},
        {"peak.percentage", 100 * total, sum_of(stats, "peak.allocated")},
        {"allocator-fragmentation.ratio", active, sum_of(stats, "allocator.allocated")},
        {"allocator-rss.ratio", resident, active},
        {"rss-overhead.ratio", process, resident},
        {"fragmentation", process, process - sum_of(stats, "fragmentation.bytes")},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(fields); index++) {
        if (slice_equal(name, slice_of(fields[index].name))) {
            bool is_defined = fields[index].dividend > 0 && fields[index].divisor > 0;
            *quotient = is_defined ? fields[index].dividend / fields[index].divisor : 0;
            return true;
        }
    }
    return false;
}

/* In the type that the servers gave. Like Redis's, a ratio has a float's precision. */
static void encode_quotient(struct job *job, char type, double quotient)
{
    char text[sizeof(",-1.2345678901234567e-308\r\n")];
    snprintf(text, sizeof(text), type == ',' ? ",%.17g\r\n" : "%.17g", (double)(float)quotient);
    if (type == ':')
        encode_header(job_pool(job), job_reply(job), ':',
                      quotient < 0x1p63 ? (int64_t)quotient : INT64_MAX);
    else if (type == ',')
        rope_copy(job_pool(job), job_reply(job), slice_of(text));
    else
        encode_text(job_pool(job), job_reply(job), text);
}

static struct reply first_value(const struct collation_row *row)
{
    const struct slice *value = row->values;
    while (value->length == 0)
        value++;
    return reply_at(*value, 0);
}

static void begin_map(struct job *job, const struct collation *map)
{
    encode_aggregate(job_pool(job), job_reply(job), job->invocation.dialect.protocol, '%',
                     map->row_count);
}

/* What is not an integer cannot be added, so one server's stands for all. */
static void encode_sum(struct job *job, const struct collation *map,
                       const struct collation_row *row)
{
    if (first_value(row).type == ':')
        encode_header(job_pool(job), job_reply(job), ':', sum_of_row(map, row));
    else
        rope_copy(job_pool(job), job_reply(job), first_value(row).wire);
}

static void encode_database(struct job *job, const struct collation_row *row)
{
    struct collation fields = {.group_count = survey_size(job)};
    for (size_t group = 0; group < fields.group_count; group++)
        if (row->values[group].length > 0)
            collation_add_map(&fields, group, reply_at(row->values[group], 0));
    begin_map(job, &fields);
    for (size_t index = 0; index < fields.row_count; index++) {
        encode_string(job_pool(job), job_reply(job), NULL, fields.rows[index].name);
        encode_sum(job, &fields, &fields.rows[index]);
    }
    collation_clear(&fields);
}

static bool is_database(const struct collation_row *row)
{
    return slice_begins_with(row->name, slice_of("db."));
}

static int compare_databases(const void *left_row, const void *right_row)
{
    struct slice left = ((const struct collation_row *)left_row)->name;
    struct slice right = ((const struct collation_row *)right_row)->name;
    if (left.length != right.length)
        return left.length < right.length ? -1 : 1;
    return memcmp(left.data, right.data, left.length);
}

/* Each server lists only the databases in which it has keys. */
static void sort_databases(struct collation *stats)
{
    size_t first = 0;
    while (first < stats->row_count && !is_database(&stats->rows[first]))
        first++;
    size_t limit = first;
    while (limit < stats->row_count && is_database(&stats->rows[limit]))
        limit++;
    if (limit > first)
        qsort(stats->rows + first, limit - first, sizeof(*stats->rows), compare_databases);
}

static void conclude_stats(struct job *job)
{
    if (!survey_expect(job, "*%"))
        return;
    struct collation stats = {.group_count = survey_size(job)};
    for (size_t group = 0; group < stats.group_count; group++)
        collation_add_map(&stats, group, job_answer(job, group));
    sort_databases(&stats);
    begin_map(job, &stats);
    for (size_t index = 0; index < stats.row_count; index++) {
        const struct collation_row *row = &stats.rows[index];
        double quotient;
        encode_string(job_pool(job), job_reply(job), NULL, row->name);
        if (is_database(row))
            encode_database(job, row);
        else if (find_quotient(&stats, row->name, &quotient))
            encode_quotient(job, first_value(row).type, quotient);
        else
            encode_sum(job, &stats, row);
    }
    collation_clear(&stats);
    job_finish(job);
}

static void run_stats(const struct invocation *invocation)
{
    survey_start(invocation, conclude_stats);
}

const struct handler memory_report_handlers[] = {
    {"memory|doctor", survey_run_for_texts, 0},
    {"memory|malloc-stats", survey_run_for_texts, 0},
    {"memory|stats", run_stats, 0},
    {NULL, NULL, 0},
};
