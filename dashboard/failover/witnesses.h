/* Gathers the other witnesses' testimony from their records, and keeps this dashboard's record.
 * Belongs to the store's event loop. */
#pragma once

#include "coord/store.h"
#include "coord/testimony.h"
#include "dashboard/failover/situation.h"

struct poll_result {
    int64_t asked_ms;                  /* 0 if the last poll failed, or there has been none */
    json_t *proxies;                   /* their records */
    uint64_t applied, applied_present; /* see struct situation */
    size_t others, others_present;
    uint64_t roll_call;
    json_t *accusers; /* the records that have lost a server */
};

struct witnesses {
    struct store *store;
    json_t *fields;
    struct store_record *record;
    struct poll_result last, next;
    enum store_kind kind;    /* being listed */
    struct store_call *call; /* NULL unless a poll is under way */
    void (*polled)(void *context);
    void *context;
};

/* `address` is this dashboard's. With NULL, no record is kept, only the proxies are polled, and
 * witnesses_forget() is all the clearing that is needed. */
void witnesses_init(struct witnesses *witnesses, struct store *store, const struct address *address,
                    void (*polled)(void *context), void *context);
void witnesses_clear(struct witnesses *witnesses);

void witnesses_testify(struct witnesses *witnesses, const struct testimony *testimony);

/* Calls back when `last` is new. No other poll may be under way. */
void witnesses_poll(struct witnesses *witnesses, uint64_t roll_call);

/* Drops the last poll, and any that is under way. */
void witnesses_forget(struct witnesses *witnesses);

struct votes witnesses_votes(const struct witnesses *witnesses, const struct address *server,
                             bool is_lost_here);
