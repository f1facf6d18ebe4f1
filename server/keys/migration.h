/* One MIGRATE, as migrate.c and round.c share it. It frees itself when it finishes. */
#pragma once

#include "server/keys/couriers.h"
#include "server/keys/migrate.h"
#include "server/keys/migrate_call.h"

enum {
    ROUND_KEYS = 100, /* whose values are in memory at once */
    MIGRATION_RETRY_MS = 10,
};

/* A round takes some of the keys through these. */
enum step {
    STEP_DUMPING,
    STEP_GREETING,
    STEP_RESTORING,
    STEP_DELETING,
};

struct parcel {
    struct slice name;
    struct rope value; /* as an argument */
    int64_t ttl_ms;    /* 0 for none */
    bool has_arrived;
};

struct migration {
    struct migrator *migrator;
    struct request *request;
    struct migrate_call call;
    int database;
    struct keys_turn *turn;
    struct courier
        *courier; /* NULL while it waits for its turn, for writes to be allowed, or for one */
    struct event *timer;
    enum step step;
    size_t asked, answered; /* questions of the step */
    size_t first, end;      /* of the round, among the call's keys */
    bool has_found_key;
    bool may_reconnect;   /* the target's connection is an old one that has not answered yet */
    bool is_broken;       /* no other round may follow */
    struct error failure; /* the first, or empty */
    size_t parcel_count;
    struct parcel parcels[ROUND_KEYS];
    LIST_ENTRY(migration) link;
};

struct migrator {
    struct node *node;
    struct turns *turns;
    bool is_stopped;
    LIST_HEAD(, migration) migrations;
    struct couriers couriers;
};

/* The first failure is the reply. After one that `is_final`, no more keys are sent. */
void migration_note_failure(struct migration *migration, const char *text, bool is_final);

/* Whether more keys may be sent; if not, a failure has been noted. */
bool migration_may_go_on(struct migration *migration);

void migration_finish(struct migration *migration);

/* Begins with the keys from `first` on, or finishes the migration. It has its courier. */
void round_begin(struct migration *migration);

void round_heed_timer(struct migration *migration);

/* Frees the values that it holds. */
void round_clear(struct migration *migration);
