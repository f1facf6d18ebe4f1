/* The messages that one feed still owes: those that another feed has brought first. The bus takes a
 * published message to every node, so a worker hears it once from each, and passes on the first.
 * That loses none when a node dies or a slot moves. Does no I/O. A zeroed one owes nothing.
 *
 * Messages are known by a hash, and equal ones are counted. A feed may never bring one that it is
 * thought to owe, as when it subscribed a moment later. It then swallows the next that is equal,
 * which the other feed passes on. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    ECHOES_LIMIT = 65536 /* different messages in one period */
};

struct echo_table {
    struct echo *echoes;
    size_t count, capacity;
};

struct echoes {
    struct echo_table newer, older;
    unsigned mute_periods; /* it has owed too many, so it is not believed to bring one first */
};

/* Says that another feed has brought the message. */
void echoes_expect(struct echoes *echoes, uint64_t hash);

/* For a message that this feed has brought. Returns whether it is to be dropped. */
bool echoes_swallow(struct echoes *echoes, uint64_t hash);

/* Ends a period, at whose end the feed had caught up. What it owed before that is forgotten. */
void echoes_age(struct echoes *echoes);

/* Whether ageing would change anything. */
bool echoes_are_pending(const struct echoes *echoes);

void echoes_clear(struct echoes *echoes);
