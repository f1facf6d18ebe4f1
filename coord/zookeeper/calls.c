#include "coord/zookeeper/calls.h"

#include <sys/param.h>

#include "common/memory.h"
#include "common/timer.h"
#include "coord/zookeeper/packing.h"
#include "coord/zookeeper/records.h"

enum {
    PATIENCE_MS = 3000, /* for a call, and for an absent ZooKeeper before calls fail at once */
    RETRY_MS = 20,
};

struct zookeeper_calls {
    struct store *store;
    struct zookeeper_session *session;
    struct zookeeper_election *election;
    struct event *timer;
    /* Of the oldest call. */
    bool busy;                      /* its requests are out */
    bool in_doubt;                  /* it is a swap, and an attempt was cut off */
    enum store_outcome refusal;     /* of a swap in doubt: why the next attempt was refused */
    char node[ZOOKEEPER_NAME_SIZE]; /* that stood for its term when it was first sent */
    size_t unread;                  /* of a list: the records that are still to come */
    struct store_result result;
};

static struct store_call *current(const struct zookeeper_calls *calls)
{
    return TAILQ_FIRST(&calls->store->calls);
}

static void drop_attempt(struct zookeeper_calls *calls)
{
    zookeeper_inbox_forget(calls->session->inbox, calls);
    for (size_t i = 0; i < calls->result.record_count; i++)
        free(calls->result.records[i]);
    free(calls->result.records);
    calls->result = (struct store_result){0};
    calls->busy = false;
}

static void answer(struct zookeeper_calls *calls, enum store_outcome outcome)
{
    calls->result.outcome = outcome;
    calls->busy = true;
    store_answer(calls->store, &calls->result);
    drop_attempt(calls);
    calls->in_doubt = false;
    timer_start(calls->timer, 0);
}

static void fail(struct zookeeper_calls *calls, int code)
{
    const struct store_call *call = current(calls);
    zookeeper_session_explain(calls->session, code,
                              call->verb == STORE_LIST      ? zookeeper_records_folder(call->kind)
                              : call->verb == STORE_CONFIRM ? ZOOKEEPER_CANDIDATES
                                                            : ZOOKEEPER_TOPOLOGY,
                              &calls->result.failure);
    answer(calls, calls->in_doubt ? STORE_UNKNOWN : STORE_FAILED);
}

static void retry_or_fail(struct zookeeper_calls *calls, int code)
{
    if (!zookeeper_was_cut_off(code)) {
        fail(calls, code);
        return;
    }
    drop_attempt(calls);
    calls->in_doubt = current(calls)->verb == STORE_SWAP;
    timer_start(calls->timer, RETRY_MS);
}

static void refuse(struct zookeeper_calls *calls, enum store_outcome outcome)
{
    error_format(&calls->result.failure,
                 outcome == STORE_NOT_LEADER
                     ? "this dashboard does not lead, so it cannot change %s"
                 : outcome == STORE_CONFLICT ? "%s has been changed by someone else"
                 : outcome == STORE_ABSENT   ? "there is no topology at %s"
                                             : "the connection was lost while %s was being changed",
                 calls->store->location);
    answer(calls, outcome);
}

static void on_document(void *context, const struct zookeeper_letter *node)
{
    struct zookeeper_calls *calls = context;
    struct store_result *result = &calls->result;
    char *memory = NULL;
    result->document = (struct slice){node->data, node->length};
    result->version = node->code == ZOK ? node->stat.version : STORE_NO_DOCUMENT;
    if (node->code == ZNONODE) {
        refuse(calls, STORE_ABSENT);
    } else if (node->code != ZOK) {
        retry_or_fail(calls, node->code);
    } else if (zookeeper_unpack(&result->document, &memory, &result->failure)) {
        answer(calls, STORE_OK);
    } else {
        error_format(&result->failure, "cannot read %s: %s", calls->store->location,
                     result->failure.text);
        answer(calls, STORE_FAILED);
    }
    free(memory);
}

/* The second attempt was refused, so the first can no longer take effect. It did if the version
 * after the expected one is ours, and nobody can tell once that has been replaced too. */
static void on_evidence(void *context, const struct zookeeper_letter *node)
{
    struct zookeeper_calls *calls = context;
    const struct store_call *call = current(calls);
    if (node->code != ZOK && node->code != ZNONODE) {
        retry_or_fail(calls, node->code);
        return;
    }
    struct slice document = {node->data, node->length};
    char *memory;
    bool ours = zookeeper_unpack(&document, &memory, &calls->result.failure) &&
                slice_equal(document, (struct slice){call->document, call->document_length});
    free(memory);
    int64_t version = node->code == ZOK ? node->stat.version : STORE_NO_DOCUMENT;
    calls->result.version = version;
    if (version == call->expected + 1 && ours)
        answer(calls, STORE_OK);
    else
        refuse(calls, version > call->expected + 1 ? STORE_UNKNOWN : calls->refusal);
}

static void on_transacted(void *context, const struct zookeeper_letter *letter)
{
    struct zookeeper_calls *calls = context;
    const struct store_call *call = current(calls);
    int code = letter->code;
    bool deposed = call->term != STORE_ANY_TERM && letter->steps[0].err == ZNONODE;
    bool conflict = code == ZBADVERSION || code == ZNODEEXISTS ||
                    (code == ZNONODE && call->expected != STORE_NO_DOCUMENT);
    calls->refusal = deposed ? STORE_NOT_LEADER : STORE_CONFLICT;
    if (code == ZOK) {
        calls->result.version = call->expected + 1;
        answer(calls, STORE_OK);
    } else if (zookeeper_was_cut_off(code) || (!deposed && !conflict)) {
        retry_or_fail(calls, code);
    } else if (calls->in_doubt) {
        zookeeper_read(calls->session, ZOOKEEPER_TOPOLOGY, on_evidence, calls);
    } else {
        refuse(calls, calls->refusal);
    }
}

/* A swap or a confirmation. The latter is a transaction too, since only a quorum can say that a
 * node still exists. */
static void transact(struct zookeeper_calls *calls, const struct store_call *call)
{
    struct zookeeper_step steps[ZOOKEEPER_STEP_LIMIT];
    int count = 0;
    if (call->verb == STORE_CONFIRM || call->term != STORE_ANY_TERM) {
        /* A swap in doubt is sent again even after its term, to settle what became of it. */
        if (!calls->in_doubt) {
            const char *node = zookeeper_election_node(calls->election, call->term);
            if (!node) {
                refuse(calls, STORE_NOT_LEADER);
                return;
            }
            memcpy(calls->node, node, sizeof(calls->node));
        }
        steps[count++] = (struct zookeeper_step){ZOOKEEPER_CHECK, .name = calls->node};
    }
    struct slice document = {call->document, call->document_length};
    struct error *failure = &calls->result.failure;
    char *memory = NULL;
    if (call->verb == STORE_SWAP && !zookeeper_pack(&document, &memory, failure)) {
        error_format(failure, "cannot write %s: %s", calls->store->location, failure->text);
        answer(calls, STORE_FAILED);
    } else {
        if (call->verb == STORE_SWAP)
            steps[count++] = (struct zookeeper_step){
                call->expected == STORE_NO_DOCUMENT ? ZOOKEEPER_CREATE : ZOOKEEPER_SET,
                ZOOKEEPER_TOPOLOGY, document, ZOO_PERSISTENT, (int)call->expected};
        zookeeper_transact(calls->session, steps, count, on_transacted, calls);
    }
    free(memory);
}

static void on_record(void *context, const struct zookeeper_letter *node)
{
    struct zookeeper_calls *calls = context;
    if (node->code == ZOK && node->length <= STORE_RECORD_LIMIT)
        calls->result.records[calls->result.record_count++] = memory_copy_text(node->data);
    if (node->code != ZOK && node->code != ZNONODE)
        retry_or_fail(calls, node->code);
    else if (--calls->unread == 0)
        answer(calls, STORE_OK);
}

static void on_names(void *context, const struct zookeeper_letter *list)
{
    struct zookeeper_calls *calls = context;
    enum store_kind kind = current(calls)->kind;
    if (list->code != ZOK && list->code != ZNONODE) {
        retry_or_fail(calls, list->code);
        return;
    }
    const char *winner = zookeeper_election_winner(list);
    calls->result.records = memory_new(list->name_count + 1, sizeof(char *));
    calls->unread = 0;
    for (size_t i = 0; i < list->name_count; i++) {
        if (kind == STORE_LEADER && list->names[i] != winner)
            continue;
        char *name = memory_format("%s/%s", zookeeper_records_folder(kind), list->names[i]);
        zookeeper_read(calls->session, name, on_record, calls);
        calls->unread++;
        free(name);
    }
    if (calls->unread == 0)
        answer(calls, STORE_OK);
}

static void send_call(struct zookeeper_calls *calls, const struct store_call *call)
{
    calls->busy = true;
    if (call->verb == STORE_SWAP || call->verb == STORE_CONFIRM) {
        transact(calls, call);
        return;
    }
    zookeeper_catch_up(calls->session);
    if (call->verb == STORE_GET)
        zookeeper_read(calls->session, ZOOKEEPER_TOPOLOGY, on_document, calls);
    else
        zookeeper_list(calls->session, zookeeper_records_folder(call->kind), false, on_names,
                       calls);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct zookeeper_calls *calls = context;
    const struct zookeeper_session *session = calls->session;
    const struct store_call *call = current(calls);
    if (!call)
        return;
    int64_t began_ms =
        session->connected ? call->made_ms : MIN(call->made_ms, session->away_since_ms);
    int64_t left_ms = began_ms + PATIENCE_MS - clock_now_ms();
    if (left_ms <= 0) {
        calls->in_doubt |= calls->busy && call->verb == STORE_SWAP;
        fail(calls, ZOPERATIONTIMEOUT);
        return;
    }
    timer_start(calls->timer, left_ms);
    if (session->connected && !calls->busy)
        send_call(calls, call);
}

void zookeeper_calls_wake(struct zookeeper_calls *calls)
{
    if (!calls->busy)
        timer_start(calls->timer, 0);
}

struct zookeeper_calls *zookeeper_calls_new(struct store *store, struct zookeeper_session *session,
                                            struct zookeeper_election *election)
{
    struct zookeeper_calls *calls = memory_new(1, sizeof(*calls));
    calls->store = store;
    calls->session = session;
    calls->election = election;
    calls->timer = memory_require(evtimer_new(store->base, on_timer, calls));
    return calls;
}

void zookeeper_calls_free(struct zookeeper_calls *calls)
{
    drop_attempt(calls);
    event_free(calls->timer);
    free(calls);
}
