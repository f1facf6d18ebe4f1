/* Transactions. Their commands queue in the node, so that EXEC can be judged as a whole and sent to
 * the server in one piece. Those that the node answers itself run once the server's have. */
#pragma once

#include "server/port/order.h"

struct queued {
    struct order order;
    struct call call;
    int database;
    struct queued *next;
};

/* Owned by its caller until EXEC, which hands it to multi_send(). */
struct transaction {
    struct queued *first, **end;
    size_t count, server_count;
    size_t size;            /* bytes */
    unsigned command_flags; /* of all its commands together */
    unsigned rule_flags;
    int database; /* that its SELECTs leave the client in */
    bool is_doomed;
};

extern const struct rule multi_rules[];

/* In multi_exec.c. The EXEC of an order with a transaction that is not doomed. */
void multi_send(const struct order *order, struct transaction *transaction);

void multi_run_exec(const struct order *order);

static inline bool multi_is_exec(const struct order *order)
{
    return order->caller->transaction && order->run == multi_run_exec;
}

static inline bool multi_would_queue(const struct order *order)
{
    return order->caller->transaction && !(order->flags & RULE_UNQUEUED);
}

/* The database in which the caller's next command will run. */
static inline int multi_database(const struct caller *caller)
{
    return caller->transaction ? caller->transaction->database : caller->dialect.database;
}

void multi_queue(const struct order *order);

/* Call for any order that is turned away. */
void multi_note_refusal(const struct order *order);

/* Ends the caller's transaction, if it has one, and has the server drop what it watches. */
void multi_discard(struct caller *caller);

/* The same, for a caller whose line is about to close. */
void multi_forget(struct caller *caller);

void multi_free(struct port *port, struct transaction *transaction);
