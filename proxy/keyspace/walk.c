#include "proxy/keyspace/walk.h"

#include <sys/param.h>

#include "common/resp/reply_framer.h"
#include "proxy/keyspace/title.h"

enum {
    FIRST_OPTION = 2
};

static void encode_scan(struct job *job, struct rope *question, const struct walk *walk,
                        size_t option_count)
{
    struct buffer_pool *pool = job_pool(job);
    /* The last COUNT prevails. After half an option it would change the server's error. */
    bool adds_count = option_count % 2 == 0;
    encode_header(pool, question, '*',
                  (int64_t)(FIRST_OPTION + option_count + (adds_count ? 2 : 0)));
    encode_text(pool, question, "SCAN");
    encode_decimal(pool, question, (int64_t)walk->step.server_cursor);
    if (option_count > 0)
        call_encode_arguments(pool, question, job->invocation.call, FIRST_OPTION, option_count);
    if (adds_count) {
        encode_text(pool, question, "COUNT");
        encode_decimal(pool, question, walk->count);
    }
}

void walk_ask(struct job *job, struct walk *walk, bool has_options)
{
    const struct router *router = invocation_router(&job->invocation);
    int database = job->invocation.dialect.database;
    bool is_sharded = router_is_sharded(router, database);
    topology_release(walk->topology);
    walk->topology = is_sharded ? topology_retain(router->topology) : NULL;
    walk->step = scan_cursor_open(walk->topology, walk->cursor);
    walk->count = MAX(walk->count, scan_step_stride(&walk->step));
    walk->question = job->question_count;

    size_t group = is_sharded ? walk->step.group : router_owner(router, slot_of_database(database));
    walk->checks_title = is_sharded && title_is_needed(job);
    struct rope *question = job_ask(job, group, database, 2 + walk->checks_title);
    ENCODE_COMMAND(job_pool(job), question, slice_of("INFO"), slice_of("server"));
    encode_scan(job, question, walk, has_options ? job->invocation.call->count - FIRST_OPTION : 0);
    if (walk->checks_title)
        title_encode(job, question);
}

/* Moves the first reply of `answers` to `room`, which holds it until it is cleared. */
static struct reply take_reply(struct buffer_pool *pool, struct rope *room, struct rope *answers)
{
    rope_move(pool, room, answers, reply_first_size(answers));
    return reply_at(rope_flatten(pool, room), 0);
}

/* Empty if there is none. */
static struct slice run_id_in(struct slice info)
{
    struct slice label = slice_of("\nrun_id:");
    const char *start =
        info.length ? memmem(info.data, info.length, label.data, label.length) : NULL;
    if (!start)
        return slice_of("");
    start += label.length;
    const char *end = memchr(start, '\r', info.data + info.length - start);
    return (struct slice){start, end ? end - start : 0};
}

static bool read_page(struct job *job, struct walk *walk, struct rope *page, struct slice run_id)
{
    struct buffer_pool *pool = job_pool(job);
    int64_t length;
    size_t size;
    if (run_id.length == 0 || !reply_header(page, '*', &length, &size) || length != 2)
        return false;
    if (!scan_step_holds(walk->topology, &walk->step, run_id)) {
        walk->cursor = scan_cursor_back(walk->topology, &walk->step);
        return true;
    }
    rope_drop(pool, page, size);
    struct rope room = {0};
    struct reply cursor = take_reply(pool, &room, page);
    uint64_t server_cursor = 0;
    bool has_cursor = cursor.type == '$' && scan_cursor_parse(cursor.text, &server_cursor);
    rope_clear(pool, &room);
    /* A slot that has been lost stays lost, so the last page will do unless there are copies. */
    if (walk->checks_title && (server_cursor == 0 || walk->topology->move_count > 0) &&
        !title_holds(job, walk->topology, walk->step.group,
                     reply_at(rope_flatten(pool, page), 1))) {
        walk->cursor = scan_cursor_back(walk->topology, &walk->step);
        return true;
    }
    walk->cursor = scan_cursor_after(walk->topology, &walk->step, run_id, server_cursor);
    struct key_filter filter = {walk->topology, walk->step.group,
                                scan_step_age_limit(walk->topology, &walk->step)};
    return has_cursor && key_list_take(pool, &walk->found, page, filter);
}

bool walk_read(struct job *job, struct walk *walk)
{
    struct buffer_pool *pool = job_pool(job);
    struct rope *answers = job_answer_rope(job, walk->question);
    struct rope room = {0};
    struct slice run_id = {0};
    if (!reply_is_error(answers))
        run_id = run_id_in(take_reply(pool, &room, answers).text);
    bool is_refused = reply_is_error(answers);
    bool is_read = !is_refused && read_page(job, walk, answers, run_id);
    rope_clear(pool, &room);
    if (is_refused)
        job_finish_with(job, job_answer(job, walk->question).wire);
    else if (!is_read)
        job_fail(job, JOB_ODD_REPLY);
    return is_read;
}

void walk_clear(struct job *job, struct walk *walk)
{
    topology_release(walk->topology);
    rope_clear(job_pool(job), &walk->found.keys);
}
