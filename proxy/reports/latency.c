#include "proxy/reports/latency.h"

#include <stdlib.h>
#include <sys/param.h>

#include "proxy/reports/collation.h"
#include "proxy/reports/survey.h"

enum {
    HISTORY_LENGTH = 160 /* as many samples as a Redis keeps */
};

/* A time and its latency, or a histogram's bucket and its calls. */
struct point {
    int64_t position, value;
};

/* No larger than the replies that it is read from, by a constant factor. */
struct series {
    struct point *points;
    size_t count;
};

static void add_point(struct series *series, int64_t position, int64_t value)
{
    size_t count = series->count++;
    if ((count & (count - 1)) == 0)
        series->points = memory_resize(series->points, 2 * count + 1, sizeof(*series->points));
    series->points[count] = (struct point){position, value};
}

static int compare_points(const void *left, const void *right)
{
    int64_t first = ((const struct point *)left)->position;
    int64_t second = ((const struct point *)right)->position;
    return (first > second) - (first < second);
}

static int64_t larger(int64_t left, int64_t right)
{
    return MAX(left, right);
}

/* Sorts the points, and makes one of those at each position. */
static void combine_points(struct series *series, int64_t (*combine)(int64_t, int64_t))
{
    if (series->count == 0)
        return;
    qsort(series->points, series->count, sizeof(*series->points), compare_points);
    struct point *last = series->points;
    for (size_t index = 1; index < series->count; index++) {
        if (series->points[index].position == last->position)
            last->value = combine(last->value, series->points[index].value);
        else
            *++last = series->points[index];
    }
    series->count = last + 1 - series->points;
}

static void encode_point(struct job *job, struct point point)
{
    encode_header(job_pool(job), job_reply(job), ':', point.position);
    encode_header(job_pool(job), job_reply(job), ':', point.value);
}

/* A server's event is its name, the time and latency of its last spike, and its worst latency. */
static void encode_event(struct job *job, const struct collation_row *event)
{
    struct point last = {0};
    int64_t worst = 0;
    for (size_t group = 0; group < survey_size(job); group++) {
        if (event->values[group].length == 0)
            continue;
        struct slice fields = reply_at(event->values[group], 0).elements;
        struct point spike = {reply_at(fields, 1).number, reply_at(fields, 2).number};
        if (spike.position > last.position ||
            (spike.position == last.position && spike.value > last.value))
            last = spike;
        worst = larger(worst, reply_at(fields, 3).number);
    }
    encode_header(job_pool(job), job_reply(job), '*', 4);
    encode_string(job_pool(job), job_reply(job), NULL, event->name);
    encode_point(job, last);
    encode_header(job_pool(job), job_reply(job), ':', worst);
}

static void conclude_latest(struct job *job)
{
    if (!survey_expect(job, "*"))
        return;
    struct collation events = {.group_count = survey_size(job)};
    for (size_t group = 0; group < events.group_count; group++) {
        struct slice rest = job_answer(job, group).elements;
        for (struct reply event, name; reply_next(&rest, &event);)
            if (event.type == '*' && (name = reply_at(event.elements, 0)).type == '$')
                collation_add(&events, group, name.text, event.wire);
    }
    encode_header(job_pool(job), job_reply(job), '*', (int64_t)events.row_count);
    for (size_t index = 0; index < events.row_count; index++)
        encode_event(job, &events.rows[index]);
    collation_clear(&events);
    job_finish(job);
}

/* Like a Redis, keeps the worst sample of each second. */
static void conclude_history(struct job *job)
{
    if (!survey_expect(job, "*"))
        return;
    struct series history = {0};
    for (size_t group = 0; group < survey_size(job); group++) {
        struct slice rest = job_answer(job, group).elements;
        for (struct reply sample; reply_next(&rest, &sample);)
            if (sample.type == '*')
                add_point(&history, reply_at(sample.elements, 0).number,
                          reply_at(sample.elements, 1).number);
    }
    combine_points(&history, larger);
    size_t count = MIN(history.count, HISTORY_LENGTH);
    encode_header(job_pool(job), job_reply(job), '*', (int64_t)count);
    for (size_t index = history.count - count; index < history.count; index++) {
        encode_header(job_pool(job), job_reply(job), '*', 2);
        encode_point(job, history.points[index]);
    }
    free(history.points);
    job_finish(job);
}

/* A server gives the calls up to and including each bucket, and skips the buckets that add none. */
static void add_buckets(struct series *buckets, struct slice histogram)
{
    int64_t before = 0;
    struct reply bucket, calls;
    while (histogram.length > 0 && reply_next(&histogram, &bucket) &&
           reply_next(&histogram, &calls) && calls.number >= before) {
        add_point(buckets, bucket.number, calls.number - before);
        before = calls.number;
    }
}

static void encode_histogram(struct job *job, const struct collation_row *command)
{
    struct series buckets = {0};
    int64_t calls = 0;
    for (size_t group = 0; group < survey_size(job); group++) {
        if (command->values[group].length == 0)
            continue;
        struct reply fields = reply_at(command->values[group], 0);
        calls = collation_sum(calls, reply_field(fields, "calls").number);
        add_buckets(&buckets, reply_field(fields, "histogram_usec").elements);
    }
    combine_points(&buckets, collation_sum);

    struct buffer_pool *pool = job_pool(job);
    int protocol = job->invocation.dialect.protocol;
    encode_string(pool, job_reply(job), NULL, command->name);
    encode_aggregate(pool, job_reply(job), protocol, '%', 2);
    encode_text(pool, job_reply(job), "calls");
    encode_header(pool, job_reply(job), ':', calls);
    encode_text(pool, job_reply(job), "histogram_usec");
    encode_aggregate(pool, job_reply(job), protocol, '%', buckets.count);
    int64_t so_far = 0;
    for (size_t index = 0; index < buckets.count; index++) {
        so_far = collation_sum(so_far, buckets.points[index].value);
        encode_point(job, (struct point){buckets.points[index].position, so_far});
    }
    free(buckets.points);
}

static void conclude_histogram(struct job *job)
{
    if (!survey_expect(job, "*%"))
        return;
    struct collation commands = {.group_count = survey_size(job)};
    for (size_t group = 0; group < commands.group_count; group++)
        collation_add_map(&commands, group, job_answer(job, group));
    encode_aggregate(job_pool(job), job_reply(job), job->invocation.dialect.protocol, '%',
                     commands.row_count);
    for (size_t index = 0; index < commands.row_count; index++)
        encode_histogram(job, &commands.rows[index]);
    collation_clear(&commands);
    job_finish(job);
}

static void conclude_graph(struct job *job)
{
    survey_join_texts(job, "ERR No samples available");
}

static void run_latest(const struct invocation *invocation)
{
    survey_start(invocation, conclude_latest);
}

static void run_history(const struct invocation *invocation)
{
    survey_start(invocation, conclude_history);
}

static void run_histogram(const struct invocation *invocation)
{
    survey_start(invocation, conclude_histogram);
}

static void run_graph(const struct invocation *invocation)
{
    survey_start(invocation, conclude_graph);
}

const struct handler latency_handlers[] = {
    {"latency|doctor", survey_run_for_texts, 0}, {"latency|graph", run_graph, 0},
    {"latency|histogram", run_histogram, 0},     {"latency|history", run_history, 0},
    {"latency|latest", run_latest, 0},           {NULL, NULL, 0},
};
