#include "server/port/multi.h"

#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"

void multi_free(struct port *port, struct transaction *transaction)
{
    for (struct queued *queued; (queued = transaction->first);) {
        transaction->first = queued->next;
        call_release(port_pool(port), &queued->call);
        free(queued);
    }
    free(transaction);
}

void multi_forget(struct caller *caller)
{
    if (caller->transaction)
        multi_free(caller->port, caller->transaction);
    caller->transaction = NULL;
}

static void unwatch(struct caller *caller)
{
    if (caller_is(caller, CALLER_WATCHING))
        own_line_tell(caller, (struct slice[]){slice_of("UNWATCH")}, 1);
    caller->modes &= ~CALLER_WATCHING;
}

void multi_discard(struct caller *caller)
{
    multi_forget(caller);
    unwatch(caller);
}

void multi_note_refusal(const struct order *order)
{
    if (multi_is_exec(order))
        multi_discard(order->caller);
    else if (order->caller->transaction)
        order->caller->transaction->is_doomed = true;
}

/* Within a transaction nothing blocks, and the server takes a proxy's SELECT in its place. */
static void fit_for_queue(struct transaction *transaction, struct order *order)
{
    int64_t database;
    if (order->flags & RULE_BLOCKS) {
        order->run = NULL;
        order->flags &= ~(RULE_BLOCKS | RULE_LINE | RULE_ALONE);
    } else if (caller_is(order->caller, CALLER_PROXY) && command_is(order->command, "select")) {
        order->run = NULL;
        order->flags &= ~RULE_ALONE;
        if (slice_to_integer(order->call->arguments[1], &database) && database >= 0 &&
            database <= INT32_MAX)
            transaction->database = (int)database;
    }
}

void multi_queue(const struct order *order)
{
    struct transaction *transaction = order->caller->transaction;
    size_t size =
        order->call->size + sizeof(struct queued) + order->call->count * sizeof(struct slice);
    const char *refusal = NULL;
    if (order->command->layout.syntax == SYNTAX_MIGRATE)
        refusal = "ERR MIGRATE is not allowed inside a transaction; send it on its own";
    else if (transaction->size + size > (size_t)port_setting(order->port, SETTING_MAX_REQUEST_SIZE))
        refusal = "ERR the transaction is larger than max-request-size; split it, or raise that "
                  "setting";
    if (refusal) {
        transaction->is_doomed = true;
        request_fail(order->request, "%s", refusal);
        return;
    }
    struct queued *queued = memory_new(1, sizeof(*queued));
    queued->order = *order;
    queued->order.call = &queued->call;
    queued->database = transaction->database;
    call_copy(order_pool(order), &queued->call, order->call);
    fit_for_queue(transaction, &queued->order);
    *transaction->end = queued;
    transaction->end = &queued->next;
    transaction->size += size;
    transaction->count++;
    transaction->server_count += !queued->order.run;
    transaction->command_flags |= order->command->flags;
    transaction->rule_flags |= queued->order.flags;
    request_answer_with(order->request, REPLY_QUEUED);
}

static void run_multi(const struct order *order)
{
    struct caller *caller = order->caller;
    if (caller->transaction) {
        request_fail(order->request, "ERR MULTI calls can not be nested");
        return;
    }
    caller->transaction = memory_new(1, sizeof(*caller->transaction));
    caller->transaction->end = &caller->transaction->first;
    caller->transaction->database = caller->dialect.database;
    request_answer_with(order->request, REPLY_OK);
}

/* A script's error may hold line breaks, which within an array would put a shared lane out of step.
 */
static void adjust_exec(struct order *order)
{
    const struct transaction *transaction = order->caller->transaction;
    if (!transaction || transaction->is_doomed)
        return;
    order->flags |= transaction->rule_flags & (RULE_READS | RULE_WRITES | RULE_LINE);
    if (caller_is(order->caller, CALLER_WATCHING))
        order->flags |= RULE_SERVER;
    if (transaction->command_flags & COMMAND_RAW_ERRORS)
        order->flags |= RULE_LINE;
    if (transaction->server_count < transaction->count ||
        transaction->database != order->caller->dialect.database)
        order->flags |= RULE_ALONE;
}

void multi_run_exec(const struct order *order)
{
    struct caller *caller = order->caller;
    struct transaction *transaction = caller->transaction;
    if (!transaction) {
        request_fail(order->request, "ERR EXEC without MULTI");
    } else if (transaction->is_doomed) {
        multi_discard(caller);
        request_fail(order->request, "EXECABORT Transaction discarded because of previous errors.");
    } else {
        caller->transaction = NULL;
        multi_send(order, transaction);
    }
}

static void run_discard(const struct order *order)
{
    if (!order->caller->transaction) {
        request_fail(order->request, "ERR DISCARD without MULTI");
        return;
    }
    multi_discard(order->caller);
    request_answer_with(order->request, REPLY_OK);
}

static void refuse_late_watch(const struct order *order)
{
    request_fail(order->request, "ERR WATCH inside MULTI is not allowed");
}

static void run_watch(const struct order *order)
{
    order->caller->modes |= CALLER_WATCHING;
    forward_order(order);
}

static void adjust_watch(struct order *order)
{
    if (!order->caller->transaction)
        return;
    order->run = refuse_late_watch;
    order->flags = RULE_UNQUEUED;
}

static void run_unwatch(const struct order *order)
{
    unwatch(order->caller);
    request_answer_with(order->request, REPLY_OK);
}

const struct rule multi_rules[] = {
    {"discard", run_discard, RULE_UNQUEUED, NULL},
    {"exec", multi_run_exec, RULE_UNQUEUED, adjust_exec},
    {"multi", run_multi, RULE_UNQUEUED, NULL},
    {"unwatch", run_unwatch, 0, NULL},
    {"watch", run_watch, RULE_READS | RULE_LINE | RULE_UNQUEUED, adjust_watch},
    {NULL, NULL, 0, NULL},
};
