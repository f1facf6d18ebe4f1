#include "proxy/spanning/gathering.h"

#include <stdlib.h>

#include "common/slice_map.h"
#include "proxy/spanning/algebra.h"
#include "proxy/spanning/carrier.h"
#include "proxy/spanning/formula.h"

#define REPLY_WRONG_TYPE "-WRONGTYPE Operation against a key holding the wrong kind of value\r\n"

enum {
    PROBE_RATIO = 2, /* a key this many times the base's size is not fetched */
    ATTEMPT_LIMIT = 4,
};

/* A key, however often the call names it. */
struct source {
    struct slice key; /* for the map */
    struct place place;
    size_t mentions;
    size_t question; /* the latest about it */
    uint64_t size;   /* 0 if it is missing */
    bool is_sorted, is_probed;
    uint64_t cardinality;
    struct reply content; /* its members or, if it is probed, an answer for each of the base's */
};

struct gathering {
    struct formula formula;
    bool is_understood;
    struct slice_map by_key;
    struct source **sources, **by_input;
    const struct source *base; /* NULL for a union */
    size_t rehearsal;          /* a question, asked if the call is not understood */
    unsigned attempts;
    uint64_t fetched; /* bytes, once for each mention, since that is the work that they make */
};

static void release(struct job *job)
{
    struct gathering *gathering = job->state;
    combination_release(&gathering->formula.combination);
    slice_map_clear(&gathering->by_key, free);
    free((void *)gathering->sources);
    free((void *)gathering->by_input);
}

/* With scores, RESP3 gives each member as a pair, and RESP2 gives one flat list. */
static bool next_member(const struct source *source, struct slice *rest, struct reply *name,
                        struct reply *score)
{
    if (!reply_next(rest, name))
        return false;
    if (source->is_sorted && name->type == '*') {
        struct slice pair = name->elements;
        return reply_next(&pair, name) && reply_next(&pair, score);
    }
    return !source->is_sorted || reply_next(rest, score);
}

/* Returns false if the server's reply makes no sense. */
static bool add_members(struct gathering *gathering, size_t input)
{
    struct combination *combination = &gathering->formula.combination;
    const struct source *source = gathering->by_input[input];
    const struct source *listed = source->is_probed ? gathering->base : source;
    struct slice rest = listed->content.elements, answers = source->content.elements;
    size_t before = combination->member_count;
    for (struct reply name, answer = {0}; next_member(listed, &rest, &name, &answer);) {
        if (name.type != '$' || (source->is_probed && !reply_next(&answers, &answer)))
            return false;
        if (source->is_probed && (source->is_sorted ? answer.type == '_' : answer.number == 0))
            continue;
        double score = 1;
        if (source->is_sorted && !combination_read_score(answer.text, &score))
            return false;
        combination_add(combination, input, name.text, score);
    }
    combination->inputs[input].cardinality =
        source->is_probed ? source->cardinality : combination->member_count - before;
    return true;
}

static void answer(struct job *job)
{
    struct gathering *gathering = job->state;
    for (size_t input = 0; input < gathering->formula.combination.input_count; input++) {
        if (!add_members(gathering, input)) {
            job_fail(job, JOB_ODD_REPLY);
            return;
        }
    }
    formula_answer(&gathering->formula, job_pool(job), job_reply(job),
                   job->invocation.dialect.protocol);
    job_finish(job);
}

static job_step measure;

/* Ends the step if `reply` is an error. A key that has changed its type since it was measured may
 * still be a fit input, so then all begins again. */
static bool stops_at(struct job *job, struct reply reply)
{
    const struct gathering *gathering = job->state;
    if (!reply_failed(reply) || !slice_begins_with(reply.text, slice_of("WRONGTYPE")))
        return carrier_fails_on(job, reply);
    if (gathering->attempts < ATTEMPT_LIMIT)
        measure(job);
    else
        job_fail(job, "TRYAGAIN a key kept changing its type while it was read from another slot; "
                      "send the command again, or give the keys the same hash tag");
    return true;
}

/* Keeps the first reply to the source's question, or ends the step and returns false. */
static bool take_content(struct job *job, struct source *source)
{
    struct gathering *gathering = job->state;
    source->content = carrier_expect(job_answer(job, source->question), "*~");
    gathering->fetched += source->mentions * source->content.wire.length;
    return !stops_at(job, source->content) && !carrier_fails_over(job, gathering->fetched);
}

static void after_probing(struct job *job)
{
    struct gathering *gathering = job->state;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        if (!source->is_probed)
            continue;
        struct reply count = carrier_expect(reply_at(job_answers(job, source->question), 1), ":");
        if (!take_content(job, source) || stops_at(job, count))
            return;
        source->cardinality = count.number;
    }
    answer(job);
}

static void probe(struct job *job, struct source *source, size_t member_count)
{
    const struct source *base = ((struct gathering *)job->state)->base;
    struct buffer_pool *pool = job_pool(job);
    source->question = job->question_count;
    struct rope *question = carrier_ask(job, &source->place, 2);
    encode_header(pool, question, '*', 2 + (int64_t)member_count);
    encode_text(pool, question, source->is_sorted ? "ZMSCORE" : "SMISMEMBER");
    encode_string(pool, question, NULL, source->key);
    struct slice rest = base->content.elements;
    for (struct reply name, score; next_member(base, &rest, &name, &score);)
        encode_string(pool, question, NULL, name.text);
    ENCODE_COMMAND(pool, question, slice_of(source->is_sorted ? "ZCARD" : "SCARD"), source->key);
}

static size_t count_members(const struct source *source)
{
    size_t count = 0;
    struct slice rest = source->content.elements;
    for (struct reply name, score; next_member(source, &rest, &name, &score);)
        count++;
    return count;
}

static void after_fetching(struct job *job)
{
    struct gathering *gathering = job->state;
    size_t probe_count = 0;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        if (source->is_probed)
            probe_count += source->mentions;
        else if (source->size > 0 && !take_content(job, source))
            return;
    }
    size_t member_count = probe_count > 0 ? count_members(gathering->base) : 0;
    if (member_count == 0) {
        answer(job);
        return;
    }
    if (carrier_fails_over(job,
                           gathering->fetched + probe_count * gathering->base->content.wire.length))
        return;
    for (size_t index = 0; index < gathering->by_key.count; index++)
        if (gathering->sources[index]->is_probed)
            probe(job, gathering->sources[index], member_count);
    job_wait_for_all(job, after_probing);
}

static const struct source *choose_base(const struct gathering *gathering)
{
    enum combination_operation operation = gathering->formula.combination.operation;
    const struct source *base = gathering->by_input[0];
    for (size_t index = 0; index < gathering->by_key.count; index++)
        if (operation == COMBINATION_INTERSECTION && gathering->sources[index]->size < base->size)
            base = gathering->sources[index];
    return operation == COMBINATION_UNION ? NULL : base;
}

static void fetch(struct job *job)
{
    struct gathering *gathering = job->state;
    const struct source *base = gathering->base = choose_base(gathering);
    uint64_t total = 0;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        source->is_probed = base && source->size / PROBE_RATIO > base->size;
        total += source->mentions * (source->is_probed ? base->size : source->size);
    }
    if (carrier_fails_over(job, total))
        return;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        if (source->size == 0 || source->is_probed)
            continue;
        source->question = job->question_count;
        struct rope *question = carrier_ask(job, &source->place, 1);
        if (source->is_sorted)
            ENCODE_COMMAND(job_pool(job), question, slice_of("ZRANGE"), source->key, slice_of("0"),
                           slice_of("-1"), slice_of("WITHSCORES"));
        else
            ENCODE_COMMAND(job_pool(job), question, slice_of("SMEMBERS"), source->key);
    }
    job_wait_for_all(job, after_fetching);
}

/* The sorted-set commands look at their keys' types before their options, and SINTERCARD after. */
static void after_measuring(struct job *job)
{
    struct gathering *gathering = job->state;
    bool is_scored = gathering->formula.combination.is_scored, has_wrong_type = false;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        struct slice answers = job_answers(job, source->question);
        struct reply type = carrier_expect(reply_at(answers, 0), "+");
        struct reply size = carrier_expect(reply_at(answers, 1), ":_");
        if (carrier_fails_on(job, type) || carrier_fails_on(job, size))
            return;
        bool exists = !slice_is_word(type.text, "none");
        source->is_sorted = is_scored && slice_is_word(type.text, "zset");
        source->size = exists ? size.number : 0;
        source->content = (struct reply){0};
        has_wrong_type |= exists && !source->is_sorted && !slice_is_word(type.text, "set");
    }
    if (has_wrong_type && (is_scored || gathering->is_understood))
        job_finish_with(job, slice_of(REPLY_WRONG_TYPE));
    else if (gathering->is_understood)
        fetch(job);
    else if (!carrier_fails_on(job, job_answer(job, gathering->rehearsal)))
        algebra_take_over(job);
}

static void measure(struct job *job)
{
    struct gathering *gathering = job->state;
    gathering->attempts++;
    gathering->fetched = 0;
    for (size_t index = 0; index < gathering->by_key.count; index++) {
        struct source *source = gathering->sources[index];
        source->question = job->question_count;
        struct rope *question = carrier_ask(job, &source->place, 2);
        ENCODE_COMMAND(job_pool(job), question, slice_of("TYPE"), source->key);
        carrier_encode_measure(job, question, source->key);
    }
    job_wait_for_all(job, after_measuring);
}

static void list_sources(struct job *job, const struct key_range *keys)
{
    struct gathering *gathering = job->state;
    gathering->sources = (struct source **)memory_new(keys->count, sizeof(struct source *));
    gathering->by_input = (struct source **)memory_new(keys->count, sizeof(struct source *));
    for (size_t input = 0; input < keys->count; input++) {
        struct place place =
            carrier_place(job, job->invocation.dialect.database, keys->first + input);
        struct source *source = slice_map_find(&gathering->by_key, place.key);
        if (!source) {
            source = slice_map_add(&gathering->by_key, place.key, sizeof(*source));
            source->place = place;
            gathering->sources[gathering->by_key.count - 1] = source;
        }
        source->mentions++;
        gathering->by_input[input] = source;
    }
}

void gathering_read(const struct invocation *invocation)
{
    struct job *job = carrier_start(invocation, sizeof(struct gathering));
    struct gathering *gathering = job->state;
    const struct call *call = job->invocation.call;
    job->release = release;
    struct command_keys keys;
    command_keys(invocation->command, call->arguments, call->count, &keys);
    const struct key_range *range = &keys.ranges[0];
    list_sources(job, range);
    gathering->is_understood = formula_read(&gathering->formula, invocation->command->name, call,
                                            range->first + range->count, range->count);
    if (!gathering->is_understood) {
        gathering->rehearsal = job->question_count;
        carrier_rehearse(job, &gathering->sources[0]->place, range->first, range->count);
    }
    measure(job);
}
