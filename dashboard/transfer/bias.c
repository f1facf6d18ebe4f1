#include "dashboard/transfer/bias.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/param.h>

/* Amounts lie between 2^48 and 2^52, so that no biased deadline is one that a calendar has, and all
 * are exact as doubles. */
#define LEAST_AMOUNT ((int64_t)1 << 48)
#define AMOUNT_CHOICES 480

void bias_init(struct bias *bias, struct spool_options options)
{
    *bias = (struct bias){.amount = LEAST_AMOUNT + arc4random_uniform(AMOUNT_CHOICES) * BIAS_SPAN,
                          .horizon_ms = BIAS_SPAN,
                          .options = options,
                          .keys = ledger_new(options)};
}

void bias_clear(struct bias *bias)
{
    ledger_free(bias->keys);
    bias->keys = NULL;
}

static bool looks_biased(const struct bias *bias, int64_t deadline_ms)
{
    return deadline_ms >= bias->amount && deadline_ms < bias->amount + BIAS_SPAN;
}

int64_t bias_apply(struct bias *bias, struct stored_key key, int64_t deadline_ms, bool is_repeated)
{
    bias->has_clashed |= looks_biased(bias, deadline_ms);
    if (deadline_ms >= bias->horizon_ms)
        return deadline_ms;
    (is_repeated ? ledger_add_once : ledger_add)(bias->keys, key);
    return bias->amount + MAX(deadline_ms, 0);
}

/* A Redis 7 stream has absolute deadlines only, in these three forms. */
size_t bias_find_deadline(const struct command *command, const struct slice *arguments,
                          size_t count)
{
    if (command_is(command, "pexpireat"))
        return 2;
    if (command_is(command, "restore") || command_is(command, "restore-asking"))
        return slice_is_word(arguments[2], "0") ? 0 : 2;
    for (size_t index = 3; index + 1 < count && command_is(command, "set"); index++)
        if (slice_is_word(arguments[index], "pxat"))
            return index + 1;
    return 0;
}

/* A key that is given another name or database takes its deadline along. */
static void follow_key(struct bias *bias, const struct command *command, int database,
                       const struct slice *arguments, size_t count)
{
    size_t index = command_target_database(command, arguments, count);
    int64_t number = database;
    if (index == 0 ||
        (slice_to_integer(arguments[index], &number) && number >= 0 && number <= INT_MAX))
        ledger_add_once(bias->keys,
                        (struct stored_key){(int)number, arguments[command->layout.last]});
}

size_t bias_command(struct bias *bias, const struct command *command, int database,
                    struct slice *arguments, size_t count, struct decimal *room)
{
    if (ledger_count(bias->keys) > 0 &&
        (command->layout.syntax == SYNTAX_COPY || command->layout.syntax == SYNTAX_MOVE ||
         command_is(command, "rename") || command_is(command, "renamenx")))
        follow_key(bias, command, database, arguments, count);

    size_t index = bias_find_deadline(command, arguments, count);
    int64_t deadline_ms;
    if (index == 0 || !slice_to_integer(arguments[index], &deadline_ms))
        return count;
    struct stored_key key = {database, arguments[1]};
    arguments[index] = decimal_write(room, bias_apply(bias, key, deadline_ms, true));
    /* The source has already judged NX, XX, GT and LT, by the true deadlines. */
    return command_is(command, "pexpireat") ? index + 1 : count;
}

struct lowering {
    struct bias *bias;
    struct channel *channel;
};

static bool lower_batch(void *context, int database, const struct slice *names, size_t count,
                        struct error *error)
{
    const struct lowering *lowering = context;
    struct bias *bias = lowering->bias;
    struct channel *channel = lowering->channel;
    channel_select(channel, database);
    for (size_t i = 0; i < count; i++)
        channel_send(channel, CHANNEL_COMMAND(slice_of("PEXPIRETIME"), names[i]));
    int64_t deadlines[LEDGER_BATCH];
    bool is_answered = true;
    for (size_t i = 0; i < count; i++) {
        struct reply reply = channel_receive(channel);
        if (reply.type != ':' && is_answered)
            is_answered =
                error_set(error, "server %s said: %.*s", channel_address(channel)->text,
                          (int)reply.text.length, reply.text.length ? reply.text.data : "");
        deadlines[i] = reply.number;
    }
    for (size_t i = 0; is_answered && i < count; i++) {
        if (!looks_biased(bias, deadlines[i]))
            continue;
        int64_t deadline_ms = deadlines[i] - bias->amount;
        bias->has_put_off |= deadline_ms < bias->least_ms;
        deadline_ms = MAX(deadline_ms, bias->least_ms);
        if (deadline_ms < bias->horizon_ms)
            ledger_add_once(bias->keys, (struct stored_key){database, names[i]});
        else
            channel_post(channel,
                         CHANNEL_COMMAND(slice_of("PEXPIREAT"), names[i],
                                         decimal_write(&(struct decimal){""}, deadline_ms)));
    }
    return channel_check(channel, error) && is_answered;
}

bool bias_lower(struct bias *bias, struct channel *channel, int64_t horizon_ms, struct error *error)
{
    struct ledger *keys = bias->keys;
    bias->keys = ledger_new(bias->options);
    bias->horizon_ms = MIN(bias->horizon_ms, horizon_ms);
    bool is_done = ledger_read(keys, lower_batch, &(struct lowering){bias, channel}, error);
    ledger_free(keys);
    return is_done && channel_settle(channel, error);
}
