#include "proxy/transaction/queue.h"

#include <limits.h>

#include "proxy/keyspace/databases.h"
#include "proxy/routing/dispatch.h"
#include "proxy/routing/handlers.h"
#include "proxy/routing/placement.h"
#include "proxy/routing/refusal.h"
#include "proxy/session/database.h"
#include "proxy/transaction/watch.h"

enum {
    FIRST_CAPACITY = 16,
    /* What a command costs at EXEC besides its bytes, so that tiny ones meet the limit too. */
    COMMAND_OVERHEAD = 256,
};

#define USUAL_BYTES (2 * KIB)

static void run_multi(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    if (session->transaction) {
        request_fail(invocation->request, "ERR MULTI calls can not be nested");
        return;
    }
    session->modes |= SESSION_QUEUEING;
    session->transaction = memory_new(1, sizeof(*session->transaction));
    *session->transaction = (struct transaction){
        .calls.least_buffer = USUAL_BYTES,
        .queued = memory_resize(NULL, FIRST_CAPACITY, sizeof(struct queued)),
        .database = session->dialect.database,
        .slot = session->watch ? (int)session->watch->slot : -1,
    };
    request_answer_with(invocation->request, REPLY_OK);
}

static void run_discard(const struct invocation *invocation)
{
    if (!invocation_session(invocation)->transaction) {
        request_fail(invocation->request, "ERR DISCARD without MULTI");
        return;
    }
    queue_discard(invocation->station, invocation_session(invocation));
    request_answer_with(invocation->request, REPLY_OK);
}

/* A command that is not in the table is described only until the client's next such command. */
static const struct command *lasting_command(const struct command *command)
{
    if (command_index(command) < command_count())
        return command;
    return memcpy(memory_new(1, sizeof(*command)), command, sizeof(*command));
}

/* One that has several parts is sent in steps, or divided again, and nothing else may be open. */
static void note_aim(struct transaction *transaction, const struct invocation *invocation)
{
    unsigned aim = aim_of(invocation_router(invocation), transaction->database, invocation->command,
                          invocation->call);
    if (aim == AIM_ANY || (aim == AIM_SERVER && invocation->command->route != ROUTE_ALL))
        return;
    bool is_one =
        aim >= AIM_FIRST_SLOT && (transaction->aim == AIM_SERVER || transaction->aim == aim);
    transaction->aim = is_one ? aim : AIM_KEYS;
    transaction->runs_alone |= !is_one;
}

static void append(const struct invocation *invocation)
{
    struct transaction *transaction = invocation_session(invocation)->transaction;
    const struct command *command = invocation->command;
    const struct handler *handler = handler_of(command);
    unsigned flags = handler ? handler->flags : 0;
    bool is_later = flags & HANDLER_AFTER_EXEC ||
                    (flags & HANDLER_AFTER_WRITES &&
                     router_is_sharded(invocation_router(invocation), transaction->database));
    size_t count = transaction->count++;
    if (count >= FIRST_CAPACITY && (count & (count - 1)) == 0)
        transaction->queued = memory_resize(transaction->queued, 2 * count, sizeof(struct queued));
    transaction->queued[count] =
        (struct queued){lasting_command(command), transaction->database, is_later};
    transaction->runs_alone |= is_later || command->flags & COMMAND_RAW_ERRORS;
    if (invocation_router(invocation)->is_native)
        note_aim(transaction, invocation);
    call_encode(invocation_pool(invocation), &transaction->calls, invocation->call);
}

static bool place(struct transaction *transaction, const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    struct placement placement =
        placement_of(router, transaction->database, invocation->command, invocation->call);
    if (placement.kind == PLACED_WITHOUT_KEYS)
        return true;
    if (!router->is_strict)
        return placement.kind == PLACED_IN_SLOT || placement.kind == PLACED_SPLIT;
    if (placement.kind != PLACED_IN_SLOT)
        return false;
    if (transaction->slot < 0)
        transaction->slot = (int)placement.slot;
    return transaction->slot == (int)placement.slot;
}

/* Returns false after answering with the reason. */
static bool check(struct transaction *transaction, const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    struct request *request = invocation->request;
    size_t size = transaction->calls.length + transaction->count * COMMAND_OVERHEAD;
    if (command->flags & COMMAND_NO_MULTI)
        request_fail(request, "ERR Command not allowed inside a transaction");
    else if (command->route == ROUTE_REFUSED && !handler_of(command))
        dispatch_run(invocation);
    else if (size + invocation->call->size > request->client->relay->options.request_limits.request)
        request_fail(request, "ERR the transaction is larger than max-request-size allows; send "
                              "several smaller ones, or raise that setting");
    else if ((command->route == ROUTE_KEYS || command->route == ROUTE_SPLIT) &&
             !place(transaction, invocation))
        refuse_cross_slot(request);
    else
        return !databases_refuse_to_queue(invocation);
    return false;
}

static void conclude_select(struct job *job, int database, enum database_verdict verdict)
{
    struct transaction *transaction = invocation_session(&job->invocation)->transaction;
    if (verdict == DATABASE_UNKNOWN || verdict == DATABASE_ON_STOCK) {
        transaction->is_dirty = true;
        database_refuse(job, database, verdict);
        return;
    }
    if (verdict == DATABASE_EXISTS) {
        transaction->database = database;
        transaction->runs_alone = true;
    }
    append(&job->invocation);
    job_finish_with(job, slice_of(REPLY_QUEUED));
}

void queue_add(const struct invocation *invocation)
{
    struct transaction *transaction = invocation_session(invocation)->transaction;
    int64_t database;
    if (!check(transaction, invocation)) {
        transaction->is_dirty = true;
    } else if (database_is_select(invocation->command) &&
               slice_to_integer(invocation->call->arguments[1], &database) && database >= 0 &&
               database <= INT_MAX) {
        /* Where the next commands go depends on whether it will succeed. */
        database_verify(invocation, (int)database, conclude_select);
    } else {
        if (!transaction->is_dirty)
            append(invocation);
        request_answer_with(invocation->request, REPLY_QUEUED);
    }
}

void queue_note_refusal(struct session *session)
{
    if (session->transaction)
        session->transaction->is_dirty = true;
}

bool queue_needs_quiet(const struct session *session)
{
    return session->watch || session->transaction->runs_alone;
}

struct transaction *queue_take(struct session *session)
{
    struct transaction *transaction = session->transaction;
    session->transaction = NULL;
    session->modes &= ~SESSION_QUEUEING;
    return transaction;
}

void queue_free(struct buffer_pool *pool, struct transaction *transaction)
{
    if (!transaction)
        return;
    for (size_t index = 0; index < transaction->count; index++)
        if (command_index(transaction->queued[index].command) == command_count())
            free((void *)transaction->queued[index].command);
    rope_clear(pool, &transaction->calls);
    free(transaction->queued);
    free(transaction);
}

void queue_discard(struct station *station, struct session *session)
{
    queue_free(station_pool(station), queue_take(session));
    watch_cancel(watch_take(session));
}

const struct handler queue_handlers[] = {
    {"multi", run_multi, HANDLER_UNQUEUED},
    {"discard", run_discard, HANDLER_UNQUEUED},
    {NULL, NULL, 0},
};
