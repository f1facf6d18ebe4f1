#include "proxy/keyspace/listing.h"

#include "common/resp/reply_framer.h"
#include "proxy/keyspace/databases.h"
#include "proxy/keyspace/title.h"
#include "proxy/keyspace/walk.h"

enum {
    USUAL_COUNT = 10,
    MOST_QUESTIONS = 64, /* of one SCAN */
    MOST_ROUNDS = 20,    /* of one KEYS */
};

struct scan {
    struct walk walk;
    unsigned questions_left;
};

struct keys {
    struct topology *topology;
    uint16_t *groups; /* by question */
    size_t group_count, first_question;
    struct key_list found;
    bool checks_titles;
    unsigned rounds;
    struct job *job;
    struct hold_wait wait; /* for a new map */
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

static void ask_for_keys(struct job *job);

static void on_map_awaited(struct hold_wait *wait)
{
    job_resume(CONTAINER_OF(wait, struct keys, wait)->job);
}

static void conclude_keys(struct job *job)
{
    struct keys *keys = job->state;
    bool is_stale = false;
    for (size_t index = 0; index < keys->group_count; index++) {
        size_t question = keys->first_question + index;
        struct rope *answer = job_answer_rope(job, question);
        struct key_filter filter = {keys->topology, keys->groups[index], 0};
        if (reply_is_error(answer)) {
            job_finish_with(job, job_answer(job, question).wire);
            return;
        }
        if (!key_list_take(job_pool(job), &keys->found, answer, filter)) {
            job_fail(job, JOB_ODD_REPLY);
            return;
        }
        is_stale |= keys->checks_titles &&
                    !title_holds(job, keys->topology, filter.group, job_answer(job, question));
    }
    struct hold *hold = &job->invocation.station->hold;
    if (is_stale && keys->rounds < MOST_ROUNDS && !hold->is_stopped) {
        job_pause(job, ask_for_keys);
        hold_wait(hold, &keys->wait);
        hold_wake_later(hold);
        return;
    }
    key_list_encode(job_pool(job), job_reply(job), &keys->found);
    job_finish(job);
}

/* Only while copies are left out does the answer depend on the map. */
static void ask_for_keys(struct job *job)
{
    struct keys *keys = job->state;
    release_keys(job);
    keys->found.count = 0;
    keys->rounds++;
    keys->topology = topology_retain(invocation_router(&job->invocation)->topology);
    keys->groups = key_list_sources(keys->topology, &keys->group_count);
    keys->checks_titles = title_is_needed(job) && keys->topology->move_count > 0;
    keys->first_question = job->question_count;
    for (size_t index = 0; index < keys->group_count; index++) {
        struct rope *question = job_ask(job, keys->groups[index], job->invocation.dialect.database,
                                        1 + keys->checks_titles);
        call_encode(job_pool(job), question, job->invocation.call);
        if (keys->checks_titles)
            title_encode(job, question);
    }
    job_wait_for_all(job, conclude_keys);
}

static void run_keys(const struct invocation *invocation)
{
    if (databases_forward_if_whole(invocation))
        return;
    struct job *job = job_start(invocation, sizeof(struct keys));
    struct keys *keys = job->state;
    job->release = release_keys;
    keys->job = job;
    keys->wait.resume = on_map_awaited;
    ask_for_keys(job);
}

const struct handler listing_handlers[] = {
    {"keys", run_keys, 0},
    {"scan", run_scan, 0},
    {NULL, NULL, 0},
};
