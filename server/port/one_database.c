#include "server/port/one_database.h"

#include "server/port/forward.h"

#define WRITING (RULE_READS | RULE_WRITES)

static bool read_database(struct slice text, int64_t *number)
{
    return slice_to_integer(text, number) && *number >= INT32_MIN && *number <= INT32_MAX;
}

static void run_select(const struct order *order)
{
    int64_t number;
    if (!slice_to_integer(order->call->arguments[1], &number))
        request_fail(order->request, "ERR value is not an integer or out of range");
    else if (!read_database(order->call->arguments[1], &number))
        request_fail(order->request, "ERR value is out of range, value must between -2147483648 "
                                     "and 2147483647");
    else if (number != 0)
        request_fail(order->request, "ERR SELECT is not allowed in cluster mode");
    else
        request_answer_with(order->request, REPLY_OK);
}

static void on_selected(const struct order *order, struct reply answer)
{
    int64_t number;
    if (!reply_failed(answer) && read_database(order->call->arguments[1], &number))
        order->caller->dialect.database = (int)number;
    order_answer_bytes(order, answer.wire);
}

static void run_select_for_proxy(const struct order *order)
{
    forward_query(order, order->caller->line, NULL, 0, on_selected);
}

static void adjust_select(struct order *order)
{
    if (!caller_is(order->caller, CALLER_PROXY))
        return;
    order->run = run_select_for_proxy;
    order->flags = RULE_SERVER | RULE_LINE | RULE_ALONE;
}

/* The first of SORT's options that makes up the names of keys, or NULL. */
static const char *sort_refusal(const struct call *call, bool may_store)
{
    for (size_t index = 2; index < call->count; index++) {
        struct slice word = call->arguments[index];
        size_t left = call->count - index - 1;
        int64_t number;
        if (slice_is_word(word, "get") && left >= 1)
            return "ERR GET option of SORT denied in Cluster mode.";
        if (slice_is_word(word, "by") && left >= 1) {
            struct slice pattern = call->arguments[++index];
            if (memchr(pattern.data, '*', strnlen(pattern.data, pattern.length)))
                return "ERR BY option of SORT denied in Cluster mode.";
        } else if (slice_is_word(word, "limit") && left >= 2 &&
                   slice_to_integer(call->arguments[index + 1], &number) &&
                   slice_to_integer(call->arguments[index + 2], &number)) {
            index += 2;
        } else if (may_store && slice_is_word(word, "store") && left >= 1) {
            index++;
        } else if (!slice_is_word(word, "asc") && !slice_is_word(word, "desc") &&
                   !slice_is_word(word, "alpha")) {
            return NULL;
        }
    }
    return NULL;
}

/* NULL if the server may be left to run the command, or to find fault with it. */
static const char *refusal_of(const struct order *order)
{
    const struct call *call = order->call;
    size_t index;
    int64_t number;
    switch (order->command->layout.syntax) {
    case SYNTAX_SORT:
        return sort_refusal(call, order->command->flags & COMMAND_WRITE);
    case SYNTAX_COPY:
        index = command_target_database(order->command, call->arguments, call->count);
        return index > 0 && read_database(call->arguments[index], &number) && number > 0
                   ? "ERR Copying to another database is not allowed in cluster mode"
                   : NULL;
    case SYNTAX_MOVE:
        return "ERR MOVE is not allowed in cluster mode";
    default:
        return "ERR SWAPDB is not allowed in cluster mode";
    }
}

static void run_refusal(const struct order *order)
{
    request_fail(order->request, "%s", refusal_of(order));
}

static void adjust_restricted(struct order *order)
{
    if (!caller_is(order->caller, CALLER_PROXY) && refusal_of(order))
        order->run = run_refusal;
}

const struct rule one_database_rules[] = {
    {"copy", NULL, WRITING, adjust_restricted},
    {"move", NULL, WRITING, adjust_restricted},
    {"select", run_select, 0, adjust_select},
    {"sort", NULL, WRITING, adjust_restricted},
    {"sort_ro", NULL, RULE_READS, adjust_restricted},
    {"swapdb", NULL, WRITING, adjust_restricted},
    {NULL, NULL, 0, NULL},
};
