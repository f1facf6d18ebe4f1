#include "proxy/keyspace/listing.h"

#include "common/resp/reply_framer.h"
#include "proxy/keyspace/databases.h"
#include "proxy/keyspace/walk.h"

enum {
    USUAL_COUNT = 10,
    MOST_QUESTIONS = 64, /* of one SCAN */
};

struct scan {
    struct walk walk;
    unsigned questions_left;
};

struct keys {
    struct topology *topology;
    uint16_t *groups; /* by question */
    size_t group_count;
    struct key_list found;
};

static void release_scan(struct job *job)
{
    walk_clear(job, &((struct scan *)job->state)->walk);
}

/* A server that stops short of its end has used up the COUNT, whatever MATCH has let through. But
 * after a setback most keys may have been given already, and the walk must outrun the moves. */
static bool goes_on(const struct scan *scan)
{
    const struct walk *walk = &scan->walk;
    return scan->questions_left > 0 && walk->cursor != 0 &&
           walk->found.count < (uint64_t)walk->count &&
           (walk->step.setbacks > 0 ||
            scan_cursor_open(walk->topology, walk->cursor).server_cursor == 0);
}

static void continue_scan(struct job *job)
{
    struct scan *scan = job->state;
    if (!walk_read(job, &scan->walk))
        return;
    scan->questions_left--;
    if (goes_on(scan)) {
        walk_ask(job, &scan->walk, true);
        job_wait(job, continue_scan);
        return;
    }
    encode_header(job_pool(job), job_reply(job), '*', 2);
    encode_decimal(job_pool(job), job_reply(job), (int64_t)scan->walk.cursor);
    key_list_encode(job_pool(job), job_reply(job), &scan->walk.found);
    job_finish(job);
}

/* The server refuses a COUNT that is not a positive number. */
static int64_t count_of(const struct call *call)
{
    int64_t count = USUAL_COUNT;
    for (size_t index = 2; index + 1 < call->count; index += 2)
        if (slice_is_word(call->arguments[index], "count"))
            slice_to_integer(call->arguments[index + 1], &count);
    return count;
}

static void run_scan(const struct invocation *invocation)
{
    uint64_t cursor;
    if (!scan_cursor_parse(invocation->call->arguments[1], &cursor)) {
        request_fail(invocation->request, "ERR invalid cursor");
        return;
    }
    struct job *job = job_start(invocation, sizeof(struct scan));
    struct scan *scan = job->state;
    job->release = release_scan;
    *scan = (struct scan){{.cursor = cursor, .count = count_of(invocation->call)}, 1};
    walk_ask(job, &scan->walk, true);
    if (!invocation->batches && (scan->walk.topology || scan->walk.step.setbacks > 0)) {
        scan->questions_left = MOST_QUESTIONS;
        client_hold(invocation_client(invocation));
    }
    job_wait(job, continue_scan);
}

static void release_keys(struct job *job)
{
    struct keys *keys = job->state;
    topology_release(keys->topology);
    free(keys->groups);
    rope_clear(job_pool(job), &keys->found.keys);
}

static void conclude_keys(struct job *job)
{
    struct keys *keys = job->state;
    for (size_t question = 0; question < keys->group_count; question++) {
        struct rope *answer = job_answer_rope(job, question);
        struct key_filter filter = {keys->topology, keys->groups[question], 0};
        if (reply_is_error(answer)) {
            job_finish_with(job, job_answers(job, question));
            return;
        }
        if (!key_list_take(job_pool(job), &keys->found, answer, filter)) {
            job_fail(job, JOB_ODD_REPLY);
            return;
        }
    }
    key_list_encode(job_pool(job), job_reply(job), &keys->found);
    job_finish(job);
}

static void run_keys(const struct invocation *invocation)
{
    if (databases_forward_if_whole(invocation))
        return;
    struct job *job = job_start(invocation, sizeof(struct keys));
    struct keys *keys = job->state;
    job->release = release_keys;
    keys->topology = topology_retain(invocation_router(invocation)->topology);
    keys->groups = key_list_sources(keys->topology, &keys->group_count);
    for (size_t question = 0; question < keys->group_count; question++)
        job_ask_call(job, keys->groups[question]);
    job_wait_for_all(job, conclude_keys);
}

const struct handler listing_handlers[] = {
    {"keys", run_keys, 0},
    {"scan", run_scan, 0},
    {NULL, NULL, 0},
};
