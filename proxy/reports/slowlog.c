#include "proxy/reports/slowlog.h"

#include "proxy/reports/survey.h"

enum {
    USUAL_COUNT = 10,
    LEAST_ID_SCALE = 1000,
};

/* What is left of one server's log, which is newest first. */
struct log {
    struct slice rest;
    bool has_entry;
    int64_t id, time;
    struct reply entry; /* its `elements` begin after the id */
};

static void advance(struct log *log)
{
    struct reply id;
    log->has_entry = reply_next(&log->rest, &log->entry) && log->entry.type == '*' &&
                     reply_next(&log->entry.elements, &id);
    if (log->has_entry) {
        log->id = id.number;
        log->time = reply_at(log->entry.elements, 0).number;
    }
}

/* Times are whole seconds. Within one, the ids decide, so that they too fall. */
static struct log *newest_of(struct log *logs, size_t count)
{
    struct log *newest = NULL;
    for (struct log *log = logs; log < logs + count; log++)
        if (log->has_entry && (!newest || log->time > newest->time ||
                               (log->time == newest->time && log->id >= newest->id)))
            newest = log;
    return newest;
}

/* An entry's id is its server's, followed by the digits of its group's. */
static uint64_t id_scale(const struct topology *topology)
{
    uint64_t scale = LEAST_ID_SCALE;
    while (scale <= (uint64_t)topology->groups[topology->group_count - 1].id)
        scale *= 10;
    return scale;
}

static void conclude_get(struct job *job)
{
    if (!survey_expect(job, "*"))
        return;
    struct buffer_pool *pool = job_pool(job);
    const struct topology *topology = survey_topology(job);
    int64_t wanted = USUAL_COUNT; /* the servers have accepted it; -1 is all */
    if (job->invocation.call->count > 2)
        slice_to_integer(job->invocation.call->arguments[2], &wanted);
    struct log *logs = memory_new(topology->group_count, sizeof(*logs));
    for (size_t group = 0; group < topology->group_count; group++) {
        logs[group].rest = job_answer(job, group).elements;
        advance(&logs[group]);
    }

    struct rope entries = {0};
    int64_t count = 0;
    for (struct log *log; count != wanted && (log = newest_of(logs, topology->group_count));) {
        uint64_t id = (uint64_t)log->id * id_scale(topology) + topology->groups[log - logs].id;
        encode_header(pool, &entries, '*', log->entry.number);
        encode_header(pool, &entries, ':', (int64_t)(id & INT64_MAX));
        rope_append(pool, &entries, job_answer_rope(job, log - logs)->head->buffer,
                    log->entry.elements, entries.length);
        count++;
        advance(log);
    }
    free(logs);
    encode_header(pool, job_reply(job), '*', count);
    rope_move(pool, job_reply(job), &entries, entries.length);
    job_finish(job);
}

static void run_get(const struct invocation *invocation)
{
    survey_start(invocation, conclude_get);
}

const struct handler slowlog_handlers[] = {
    {"slowlog|get", run_get, 0},
    {NULL, NULL, 0},
};
