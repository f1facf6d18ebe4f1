/* Drives a store of any kind from a test, one blocking step at a time. */
#pragma once

#include "common/clock.h"
#include "coord/store.h"
#include "tests/unit/scratch.h"

/* A test's state, made by the set-up of the kind of store under test: an empty store. */
struct rig {
    struct event_base *base;
    /* Opens a further session, as another process would. */
    struct store *(*open)(struct rig *rig, struct event_base *base);
    /* Ends the leader's session without its knowledge, and without turning the loop. */
    void (*expire_leader)(struct rig *rig);
    /* Makes the store lose every proxy's record. */
    void (*expire_records)(struct rig *rig);
    char *location;
};

static inline void rig_turn(struct event_base *base, int64_t deadline_ms, const char *awaited)
{
    if (clock_now_ms() > deadline_ms)
        fail_msg("waited too long for %s", awaited);
    struct timeval longest = clock_interval(10);
    event_base_loopexit(base, &longest);
    event_base_loop(base, EVLOOP_ONCE);
}

#define RUN_UNTIL(base, condition)                                                                 \
    for (int64_t deadline_ms = clock_now_ms() + 20000; !(condition);)                              \
    rig_turn((base), deadline_ms, #condition)

struct answer {
    bool given;
    enum store_outcome outcome;
    int64_t version;
    size_t record_count;
    char text[1024]; /* the failure, the document or the first record */
};

static inline void rig_take_answer(void *context, const struct store_result *result)
{
    struct answer *answer = context;
    assert_false(answer->given);
    *answer = (struct answer){true, result->outcome, result->version, result->record_count, ""};
    struct slice text = result->outcome != STORE_OK ? slice_of(result->failure.text)
                        : result->record_count      ? slice_of(result->records[0])
                                                    : result->document;
    if (text.length)
        snprintf(answer->text, sizeof(answer->text), "%.*s", (int)text.length, text.data);
}

static inline struct answer rig_await(struct store *store, struct answer *answer)
{
    assert_false(answer->given);
    RUN_UNTIL(store_base(store), answer->given);
    return *answer;
}

static inline struct answer rig_get(struct store *store)
{
    struct answer answer = {0};
    store_get(store, rig_take_answer, &answer);
    return rig_await(store, &answer);
}

static inline struct answer rig_list(struct store *store, enum store_kind kind)
{
    struct answer answer = {0};
    store_list(store, kind, rig_take_answer, &answer);
    return rig_await(store, &answer);
}

static inline struct answer rig_swap(struct store *store, uint64_t term, int64_t expected,
                                     const char *document)
{
    struct answer answer = {0};
    store_swap(store, term, expected, slice_of(document), rig_take_answer, &answer);
    return rig_await(store, &answer);
}

static inline enum store_outcome rig_confirm(struct store *store, uint64_t term)
{
    struct answer answer = {0};
    store_confirm(store, term, rig_take_answer, &answer);
    return rig_await(store, &answer).outcome;
}

static inline void rig_expect_document(struct store *store, const char *document)
{
    struct answer answer = rig_get(store);
    assert_int_equal(answer.outcome, STORE_OK);
    assert_string_equal(answer.text, document);
}

static inline bool rig_lists_only(struct store *store, enum store_kind kind, const char *text)
{
    struct answer answer = rig_list(store, kind);
    return answer.record_count == 1 && strcmp(answer.text, text) == 0;
}

struct candidate {
    struct store *store;
    uint64_t term;
};

static inline void rig_take_term(void *context, uint64_t term)
{
    ((struct candidate *)context)->term = term;
}

static inline void rig_stand(struct candidate *candidate, struct store *store, const char *text)
{
    *candidate = (struct candidate){store, STORE_NO_TERM};
    store_campaign(store, text, rig_take_term, candidate);
    assert_int_equal(candidate->term, STORE_NO_TERM);
}

static inline void rig_lead(struct rig *rig, struct candidate *leader)
{
    rig_stand(leader, rig->open(rig, rig->base), "leader");
    RUN_UNTIL(rig->base, leader->term != STORE_NO_TERM);
}

static inline void rig_retire(struct candidate *candidate)
{
    store_resign(candidate->store);
    store_close(candidate->store);
}

static inline void rig_count(void *counter)
{
    ++*(int *)counter;
}
