/* What a kind of store implements, and what store.c does for every kind. A driver embeds
 * `struct store` in its own state. Everything here runs on the store's event loop, so a driver
 * whose client library has threads hands their results over to it. */
#pragma once

#include <sys/queue.h>

#include "coord/store.h"

enum store_verb {
    STORE_GET,
    STORE_SWAP,
    STORE_CONFIRM,
    STORE_LIST,
};

struct store_call {
    TAILQ_ENTRY(store_call) link;
    enum store_verb verb;
    int64_t made_ms;
    enum store_kind kind; /* of a list */
    uint64_t term;        /* of a swap or a confirmation */
    int64_t expected;     /* this and the next two: of a swap */
    char *document;
    size_t document_length;
    store_callback *callback; /* NULL once cancelled */
    void *context;
};

struct store_record {
    LIST_ENTRY(store_record) link;
    struct store *store;
    enum store_kind kind;
    char *text;
    void *driver_state; /* NULL until the driver sets it */
};

/* None of these may call back before it returns. */
struct store_operations {
    /* The call is now last in `calls`. Answer it, in its turn, with store_answer(). */
    void (*submit)(struct store *store, struct store_call *call);
    /* The record is new or has a new text. Keep it written, in this session and later ones. */
    void (*publish)(struct store *store, struct store_record *record);
    void (*withdraw)(struct store *store, struct store_record *record);
    /* Stand with `candidate` as the text, and report through store_report_term(). */
    void (*campaign)(struct store *store);
    void (*resign)(struct store *store);
    /* Frees the driver's state, and the store with it. */
    void (*close)(struct store *store);
};

struct store {
    const struct store_operations *operations;
    struct event_base *base;
    char *location;
    TAILQ_HEAD(, store_call) calls; /* unanswered, oldest first */
    LIST_HEAD(, store_watch) watches;
    LIST_HEAD(, store_record) records;
    char *candidate; /* NULL unless campaigning */
    store_lead_callback *lead_callback;
    void *lead_context;
    uint64_t term; /* as last reported */
    uint64_t terms_won;
};

void store_init(struct store *store, const struct store_operations *operations,
                struct event_base *base, const char *location);

/* Answers the oldest call and frees it. */
void store_answer(struct store *store, const struct store_result *result);

/* Also to be called after any gap in which a change could have been missed. */
void store_report_change(struct store *store);

/* Begins a term or ends the current one. */
void store_report_term(struct store *store, bool leading);
