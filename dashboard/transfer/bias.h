/* Keeps a server from expiring copies by its own clock. While copies lag behind their source, one
 * could expire just before the command arrives that extends it. So each near deadline is put
 * thousands of years later, and real expiries arrive from the source as deletions. Belongs to one
 * thread, and to one receiving server. */
#pragma once

#include "common/command/command.h"
#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/ledger.h"

/* Deadlines from here on, in the year 2248, are never biased. */
#define BIAS_SPAN ((int64_t)1 << 43)

struct bias {
    int64_t amount;
    /* Only earlier deadlines are biased, so the copies are right only if they have caught up before
     * the receiver's clock gets here. Unix time. */
    int64_t horizon_ms;
    int64_t least_ms; /* an earlier deadline is lowered only to this, which sets `has_put_off` */
    bool has_put_off;
    bool has_clashed; /* a real deadline looks biased, so the work must start again */
    struct spool_options options;
    struct ledger *keys; /* that may have a biased deadline */
};

/* Chooses a random amount, so that no real deadline clashes twice. */
void bias_init(struct bias *bias, struct spool_options options);
void bias_clear(struct bias *bias);

/* The deadline to give a copy. `is_repeated` if the key may have been given before. */
int64_t bias_apply(struct bias *bias, struct stored_key key, int64_t deadline_ms, bool is_repeated);

/* The index of the deadline in a command of a replication stream, or 0 for none. */
size_t bias_find_deadline(const struct command *command, const struct slice *arguments,
                          size_t count);

/* Biases the deadline in a command of a replication stream, if it has one, writing it in `room`.
 * Returns the command's new count of arguments. */
size_t bias_command(struct bias *bias, const struct command *command, int database,
                    struct slice *arguments, size_t count, struct decimal *room);

/* Lowers the horizon, and gives their true deadlines to the keys beyond it. With INT64_MIN that is
 * all of them. */
bool bias_lower(struct bias *bias, struct channel *channel, int64_t horizon_ms,
                struct error *error);
