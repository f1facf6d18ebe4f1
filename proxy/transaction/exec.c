#include "proxy/transaction/exec.h"

#include "common/resp/encode.h"
#include "proxy/routing/dispatch.h"
#include "proxy/routing/handlers.h"
#include "proxy/routing/reread.h"
#include "proxy/transaction/batch.h"
#include "proxy/transaction/queue.h"
#include "proxy/transaction/watch.h"

/* A transaction goes down this list, and passes over the stages that have nothing to do. */
enum stage {
    STAGE_GATHER,
    STAGE_TRIAL,   /* no group may run its batch if another would refuse to */
    STAGE_WATCHED, /* the watched keys' group decides for all */
    STAGE_OTHERS,
    STAGE_DEAL_OUT,
    STAGE_LATER, /* the commands that are not for a batch, one at a time */
};

struct exec {
    struct station *station;
    struct request *request;
    struct transaction *transaction;
    struct watch *watch;
    struct operation operation;
    struct batches batches;
    struct batch *watched;
    enum stage stage;
    size_t unanswered; /* batches and commands that this stage waits for */
    struct part_listener listener;
    struct input unread; /* the calls from `next` on */
    size_t next;
    struct call call;
    const struct batch *fatal; /* what went wrong, if the whole transaction has failed */
    struct request *members[]; /* for each command, the part that its reply goes to */
};

static void advance(struct exec *exec);

static void count_answer(struct exec *exec)
{
    if (--exec->unanswered == 0)
        advance(exec);
}

/* At once, since the client's next commands may be recalled right behind it. */
static void send_recalled(struct exec *exec)
{
    exec->batches.has_recalled = false;
    struct batch *batch;
    STAILQ_FOREACH (batch, &exec->batches.each, link) {
        if (batch->outcome == BATCH_UNSENT && batch_check(batch)) {
            exec->unanswered++;
            batch_send(batch);
        }
    }
}

static void on_batch_answered(struct batches *batches)
{
    struct exec *exec = CONTAINER_OF(batches, struct exec, batches);
    if (exec->stage == STAGE_OTHERS && batches->has_recalled)
        send_recalled(exec);
    count_answer(exec);
}

/* Commands may be answered at any stage. Only the last two stages wait for them. */
static void on_member_answered(struct part_listener *listener, struct request *member)
{
    struct exec *exec = CONTAINER_OF(listener, struct exec, listener);
    if (member->is_awaited)
        count_answer(exec);
}

static void rewind_calls(struct exec *exec)
{
    exec->next = 0;
    exec->unread = reread_begin(station_pool(exec->station), &exec->transaction->calls);
}

static void run_member(struct exec *exec, struct batches *batches)
{
    const struct queued *queued = &exec->transaction->queued[exec->next];
    struct dialect dialect = {queued->database,
                              session_of(exec->request->client)->dialect.protocol};
    struct request *member = request_start_part(exec->request, &exec->listener);
    exec->members[exec->next] = member;
    member->is_awaited = !batches;
    exec->unanswered += member->is_awaited;
    dispatch_run(&(struct invocation){exec->station, member, queued->command, &exec->call, dialect,
                                      batches});
}

static void gather(struct exec *exec)
{
    if (exec->watch) {
        exec->watched =
            batches_for(&exec->batches, router_owner(&exec->station->router, exec->watch->slot),
                        aim_at_slot(exec->watch->slot));
        exec->watched->lease = &exec->watch->lease;
        exec->watched->dialect = exec->watch->lease.dialect;
        exec->watched->database = exec->watch->lease.dialect.database;
    }
    for (rewind_calls(exec); exec->next < exec->transaction->count; exec->next++) {
        reread_call(&exec->unread, &exec->call);
        if (!exec->transaction->queued[exec->next].is_later)
            run_member(exec, &exec->batches);
    }
}

static bool has_run(const struct batch *batch)
{
    return batch->outcome == BATCH_RAN || batch->outcome == BATCH_LOST;
}

/* The transaction fails as a whole if it is certain to have changed nothing, or if nothing is
 * known to have run. Otherwise each command gets its own reply or error. */
static void judge(struct exec *exec)
{
    const struct batches *batches = &exec->batches;
    const struct batch *failed = NULL;
    bool some_ran = false;
    const struct batch *batch;
    STAILQ_FOREACH (batch, &batches->each, link) {
        some_ran |= batch->outcome == BATCH_RAN && batch->command_count > 0;
        if (batch->outcome > BATCH_RAN && (!failed || has_run(batch)))
            failed = batch;
    }
    if (!some_ran || !batches->has_writes)
        exec->fatal = failed;
}

static void check_unsent(struct exec *exec)
{
    struct batch *batch;
    STAILQ_FOREACH (batch, &exec->batches.each, link)
        if (batch->outcome == BATCH_UNSENT)
            batch_check(batch);
    judge(exec);
}

static bool is_due(const struct exec *exec, const struct batch *batch)
{
    if (batch->outcome != BATCH_UNSENT || exec->fatal)
        return false;
    if (exec->stage == STAGE_TRIAL)
        return exec->batches.count > 1 && exec->batches.has_writes && batch != exec->watched &&
               !batch_is_likely_accepted(batch);
    return exec->stage == STAGE_OTHERS || batch == exec->watched;
}

static void send_due(struct exec *exec)
{
    judge(exec);
    if (exec->stage == STAGE_WATCHED && exec->watched && exec->watch->is_broken && !exec->fatal)
        exec->watched->outcome = BATCH_ABORTED;
    check_unsent(exec);
    struct batch *batch;
    STAILQ_FOREACH (batch, &exec->batches.each, link) {
        if (!is_due(exec, batch))
            continue;
        exec->unanswered++;
        if (exec->stage == STAGE_TRIAL)
            batch_try(batch);
        else
            batch_send(batch);
        /* The client's next commands must not overtake the batches that are still to be sent. */
        if (exec->stage != STAGE_OTHERS)
            client_hold(exec->request->client);
    }
}

static void deal_out(struct exec *exec)
{
    judge(exec);
    struct batch *batch;
    STAILQ_FOREACH (batch, &exec->batches.each, link)
        batch_deal_out(batch);
    for (size_t index = 0; index < exec->transaction->count; index++) {
        struct request *member = exec->members[index];
        if (member && !member->answered) {
            member->is_awaited = true;
            exec->unanswered++;
        }
    }
    if (!exec->fatal && exec->transaction->runs_alone) {
        session_of(exec->request->client)->dialect.database = exec->transaction->database;
        rewind_calls(exec);
    }
}

static bool is_message(const struct exec *exec)
{
    return handler_of(exec->transaction->queued[exec->next].command)->flags & HANDLER_AFTER_WRITES;
}

/* Runs the next command, or the next run of messages, which need not wait for each other. */
static void run_later(struct exec *exec)
{
    bool has_begun = false;
    for (; exec->next < exec->transaction->count; exec->next++) {
        bool is_later = exec->transaction->queued[exec->next].is_later;
        bool is_alone = is_later && !is_message(exec);
        if (is_alone && has_begun)
            return;
        reread_call(&exec->unread, &exec->call);
        if (is_later)
            run_member(exec, NULL);
        has_begun |= is_later;
        if (is_alone) {
            exec->next++;
            return;
        }
    }
}

static void write_reply(struct exec *exec)
{
    struct buffer_pool *pool = station_pool(exec->station);
    struct rope *reply = &exec->request->reply;
    if (!exec->fatal) {
        reply->least_buffer = 16 * exec->transaction->count;
        encode_header(pool, reply, '*', (int64_t)exec->transaction->count);
        for (size_t index = 0; index < exec->transaction->count; index++)
            request_take_reply(exec->members[index], exec->members[index]->reply.length, reply);
    } else if (exec->fatal->outcome == BATCH_ABORTED) {
        encode_null(pool, reply, exec->batches.dialect.protocol, '*');
    } else {
        rope_copy(pool, reply, slice_of(has_run(exec->fatal) ? "-" : "-" BATCH_DISCARDED));
        rope_copy(pool, reply, slice_of(exec->fatal->failure));
        rope_copy(pool, reply, slice_of("\r\n"));
    }
}

static void finish(struct exec *exec)
{
    struct request *request = exec->request;
    write_reply(exec);
    if (exec->watched && exec->watched->part && exec->watched->outcome != BATCH_UNSENT)
        watch_end(exec->watch);
    else
        watch_cancel(exec->watch);
    hold_end_operation(&exec->station->hold, &exec->operation);
    batches_clear(&exec->batches);
    queue_free(station_pool(exec->station), exec->transaction);
    call_clear(&exec->call);
    free(exec);
    request_answer(request);
}

static void advance(struct exec *exec)
{
    do {
        if (exec->stage < STAGE_LATER)
            exec->stage++;
        if (exec->stage == STAGE_LATER && exec->next == exec->transaction->count) {
            finish(exec);
            return;
        }
        exec->unanswered = 1;
        if (exec->stage == STAGE_LATER)
            run_later(exec);
        else if (exec->stage == STAGE_DEAL_OUT)
            deal_out(exec);
        else
            send_due(exec);
    } while (--exec->unanswered == 0);
}

static bool is_in_the_way(struct operation *operation)
{
    const struct exec *exec = CONTAINER_OF(operation, struct exec, operation);
    const struct batch *batch;
    STAILQ_FOREACH (batch, &exec->batches.each, link)
        if (batch->outcome <= BATCH_SENT &&
            (batch_is_outdated(batch) || hold_involves(&exec->station->hold, batch->group_id)))
            return true;
    return false;
}

bool exec_is_held(struct station *station, const struct session *session)
{
    struct transaction *transaction = session->transaction;
    bool is_held = session->watch && !session->watch->is_broken &&
                   hold_has_slot(&station->hold, session->watch->slot);
    struct input unread = reread_begin(station_pool(station), &transaction->calls);
    struct call call = {0};
    for (size_t index = 0; index < transaction->count && !is_held; index++) {
        const struct queued *queued = &transaction->queued[index];
        reread_call(&unread, &call);
        is_held = hold_delays(&station->hold,
                              aim_of(&station->router, queued->database, queued->command, &call),
                              queued->database, queued->command, &call);
    }
    call_clear(&call);
    return is_held;
}

static void run_exec(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    struct request *request = invocation->request;
    if (!session->transaction) {
        request_fail(request, "ERR EXEC without MULTI");
    } else if (session->transaction->is_dirty) {
        queue_discard(invocation->station, session);
        request_fail(request, "EXECABORT Transaction discarded because of previous errors.");
    } else if (session->watch && !watch_is_intact(session->watch, invocation->dialect.protocol)) {
        queue_discard(invocation->station, session);
        encode_null(request_pool(request), &request->reply, invocation->dialect.protocol, '*');
        request_answer(request);
    } else {
        struct exec *exec =
            memory_new(1, sizeof(*exec) + session->transaction->count * sizeof(struct request *));
        exec->station = invocation->station;
        exec->request = request;
        exec->listener.answered = on_member_answered;
        if (queue_needs_quiet(session))
            client_hold(request->client);
        exec->transaction = queue_take(session);
        exec->watch = watch_take(session);
        batches_init(&exec->batches, exec->station, request, invocation->dialect,
                     on_batch_answered);
        hold_begin_operation(&exec->station->hold, &exec->operation, is_in_the_way);
        gather(exec);
        dispatch_show(invocation);
        advance(exec);
    }
}

void exec_refuse(const struct invocation *invocation, const char *cause)
{
    queue_discard(invocation->station, invocation_session(invocation));
    request_fail(invocation->request, BATCH_DISCARDED "%s", cause);
}

const struct handler exec_handlers[] = {
    {"exec", run_exec, HANDLER_UNQUEUED},
    {NULL, NULL, 0},
};
