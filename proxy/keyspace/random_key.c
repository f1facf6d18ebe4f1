#include "proxy/keyspace/random_key.h"

#include <stdlib.h>
#include <sys/param.h>

#include "proxy/keyspace/databases.h"
#include "proxy/keyspace/walk.h"

/* The second is for a server that has a move's copies. */
#define TRANSACTION_SEARCH_COUNT "200"
#define TRANSACTION_LONG_SEARCH_COUNT "40000"

enum {
    FIRST_DRAWS = 4, /* by each group */
    SECOND_DRAWS = 64,
    TRANSACTION_DRAWS = 16,
    SEARCH_COUNT = 1000,
};

struct lottery {
    bool has_one_round; /* so each group's draws are followed by the beginning of a search */
    unsigned draws;
    struct topology *topology;
    uint16_t *groups; /* by question, from `first_question` on */
    size_t group_count, first_question;
    struct walk walk;

    struct slice winner; /* as a RESP string */
    double total_weight;
    bool may_have_more; /* a server may hold keys that it has not shown */
};

static void release_lottery(struct job *job)
{
    struct lottery *lottery = job->state;
    topology_release(lottery->topology);
    free(lottery->groups);
    walk_clear(job, &lottery->walk);
}

static void enter(struct lottery *lottery, struct key_filter filter, struct reply key,
                  double weight)
{
    if (key.type != '$' || !key_filter_passes(filter, key.text))
        return;
    lottery->total_weight += weight;
    if (arc4random() * 0x1p-32 * lottery->total_weight < weight)
        lottery->winner = key.wire;
}

static void finish(struct job *job, struct slice key)
{
    if (key.length > 0)
        rope_copy(job_pool(job), job_reply(job), key);
    else
        encode_null(job_pool(job), job_reply(job), job->invocation.dialect.protocol, '$');
    job_finish(job);
}

static void continue_search(struct job *job)
{
    struct walk *walk = &((struct lottery *)job->state)->walk;
    if (!walk_read(job, walk))
        return;
    if (walk->found.count == 0 && walk->cursor != 0) {
        walk_ask(job, walk, false);
        job_wait(job, continue_search);
        return;
    }
    struct slice keys = rope_flatten(job_pool(job), &walk->found.keys);
    finish(job, reply_at(keys, arc4random_uniform(walk->found.count)).wire);
}

/* False if the answers are not those of a Redis. */
static bool read_draws(struct lottery *lottery, struct slice answers, size_t group)
{
    struct key_filter filter = {lottery->topology, group, 0};
    struct reply size, key;
    if (!reply_next(&answers, &size) || size.type != ':')
        return false;
    bool has_keys = false;
    for (unsigned draw = 0; draw < lottery->draws; draw++) {
        if (!reply_next(&answers, &key) || (key.type != '$' && key.type != '_'))
            return false;
        has_keys |= key.type == '$';
        enter(lottery, filter, key, (double)MAX(size.number, 1));
    }
    if (!lottery->has_one_round) {
        lottery->may_have_more |= has_keys;
        return true;
    }
    struct reply page = reply_at(answers, 0);
    struct slice keys = reply_at(page.elements, 1).elements;
    lottery->may_have_more |= !slice_equal(reply_at(page.elements, 0).text, slice_of("0"));
    /* These are not drawn at random, so they all but never win against a key that is. */
    while (reply_next(&keys, &key))
        enter(lottery, filter, key, 0x1p-32);
    return true;
}

static void ask_for_draws(struct job *job, unsigned draws);

static void conclude_draws(struct job *job)
{
    struct lottery *lottery = job->state;
    if (job_passes_on_error(job, lottery->first_question))
        return;
    lottery->may_have_more = false;
    for (size_t index = 0; index < lottery->group_count; index++) {
        if (!read_draws(lottery, job_answers(job, lottery->first_question + index),
                        lottery->groups[index])) {
            job_fail(job, JOB_ODD_REPLY);
            return;
        }
    }
    if (lottery->winner.length > 0 || !lottery->may_have_more) {
        finish(job, lottery->winner);
    } else if (lottery->has_one_round) {
        job_fail(job, "ERR RANDOMKEY met only keys that their servers do not own; send it outside "
                      "MULTI, where the proxy can search further");
    } else if (lottery->draws == FIRST_DRAWS) {
        ask_for_draws(job, SECOND_DRAWS);
    } else {
        lottery->walk.count = SEARCH_COUNT;
        walk_ask(job, &lottery->walk, false);
        job_wait(job, continue_search);
    }
}

static void ask_for_draws(struct job *job, unsigned draws)
{
    struct buffer_pool *pool = job_pool(job);
    struct lottery *lottery = job->state;
    topology_release(lottery->topology);
    free(lottery->groups);
    lottery->topology = topology_retain(invocation_router(&job->invocation)->topology);
    lottery->groups = key_list_sources(lottery->topology, &lottery->group_count);
    lottery->first_question = job->question_count;
    lottery->draws = draws;
    for (size_t index = 0; index < lottery->group_count; index++) {
        struct rope *question =
            job_ask(job, lottery->groups[index], job->invocation.dialect.database,
                    1 + draws + (lottery->has_one_round ? 1 : 0));
        ENCODE_COMMAND(pool, question, slice_of("DBSIZE"));
        for (unsigned draw = 0; draw < draws; draw++)
            ENCODE_COMMAND(pool, question, slice_of("RANDOMKEY"));
        if (!lottery->has_one_round)
            continue;
        int id = lottery->topology->groups[lottery->groups[index]].id;
        const char *count = topology_has_copies(lottery->topology, id)
                                ? TRANSACTION_LONG_SEARCH_COUNT
                                : TRANSACTION_SEARCH_COUNT;
        ENCODE_COMMAND(pool, question, slice_of("SCAN"), slice_of("0"), slice_of("COUNT"),
                       slice_of(count));
    }
    job_wait_for_all(job, conclude_draws);
}

static void run_randomkey(const struct invocation *invocation)
{
    if (databases_forward_if_whole(invocation))
        return;
    struct job *job = job_start(invocation, sizeof(struct lottery));
    struct lottery *lottery = job->state;
    job->release = release_lottery;
    lottery->has_one_round = invocation->batches != NULL;
    if (!lottery->has_one_round)
        client_hold(invocation_client(invocation));
    ask_for_draws(job, lottery->has_one_round ? TRANSACTION_DRAWS : FIRST_DRAWS);
}

const struct handler random_key_handlers[] = {
    {"randomkey", run_randomkey, 0},
    {NULL, NULL, 0},
};
