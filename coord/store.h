/* Where the topology is kept and where processes find each other: one document changed by
 * compare-and-set, ephemeral records, and an election. A store and all that is made from it
 * belong to one event loop.
 *
 * No callback runs before the function that was given it has returned. Calls take effect and are
 * answered in the order in which they were made. A store may lose its session at any time, and
 * with it its records and its lead; it then writes the records and stands for election again by
 * itself. */
#pragma once

#include <event2/event.h>

#include "common/settings/settings.h"
#include "common/slice.h"

struct store;
struct store_call;
struct store_watch;
struct store_record;

/* Opens the store that a daemon's settings name. Its callbacks run on `base`. */
struct store *store_open(struct event_base *base, const struct settings *settings,
                         struct error *error);

/* Drops unanswered calls without calling back. Free watches and records and resign first. Not to
 * be called from one of the store's callbacks. */
void store_close(struct store *store);

struct event_base *store_base(const struct store *store);

/* Where the document is, for messages. */
const char *store_location(const struct store *store);

enum {
    STORE_DOCUMENT_LIMIT = 4 << 20, /* bytes */
    STORE_RECORD_LIMIT = 4096,      /* bytes */
    STORE_RECORD_FORMAT = 1,        /* the "format" field of the JSON in records */
    STORE_NO_DOCUMENT = -1,         /* the version of an empty store */
    STORE_NO_TERM = 0,              /* the term of a process that does not lead */
};

/* As the term of a swap: it is made whoever leads. For a proxy that cancels a hold. */
#define STORE_ANY_TERM UINT64_MAX

enum store_outcome {
    STORE_OK,
    STORE_ABSENT,     /* there is no document */
    STORE_CONFLICT,   /* the version is not the expected one; nothing changed */
    STORE_NOT_LEADER, /* the term is over; nothing changed */
    STORE_FAILED,     /* nothing changed */
    STORE_UNKNOWN,    /* the change may have been made or not: read to find out */
};

enum store_kind {
    STORE_PROXIES,
    STORE_DASHBOARDS,
    STORE_LEADER, /* at most one record: what the leader gave to store_campaign() */
};

/* Valid during the callback only. */
struct store_result {
    enum store_outcome outcome;
    struct error failure;  /* unless STORE_OK */
    struct slice document; /* from store_get() */
    int64_t version;       /* from store_get() and store_swap(); only to be compared for equality */
    char **records;        /* from store_list(), in no order */
    size_t record_count;
};

/* Called exactly once unless cancelled, within seconds even if the store is away. The call is
 * gone afterwards. */
typedef void store_callback(void *context, const struct store_result *result);

struct store_call *store_get(struct store *store, store_callback *callback, void *context);

/* Replaces the document, durably, if its version is still `expected` and `term` still leads. The
 * two checks and the change are one atomic step. */
struct store_call *store_swap(struct store *store, uint64_t term, int64_t expected,
                              struct slice document, store_callback *callback, void *context);

/* Answers STORE_OK only if `term` led at some moment after this call was made. */
struct store_call *store_confirm(struct store *store, uint64_t term, store_callback *callback,
                                 void *context);

/* The records of live sessions. */
struct store_call *store_list(struct store *store, enum store_kind kind, store_callback *callback,
                              void *context);

/* Stops the callback, but not a change that was asked for. Accepts NULL. */
void store_cancel(struct store_call *call);

/* The document may have changed. Several changes may be reported as one, but the last is never
 * missed. The callback may free its own watch and no other. */
typedef void store_watch_callback(void *context);

struct store_watch *store_watch_new(struct store *store, store_watch_callback *callback,
                                    void *context);
void store_watch_free(struct store_watch *watch);

/* A text that is listed until it is freed or its process ends. The store keeps trying to write
 * the newest text, and a record being rewritten is never missing from a list. */
struct store_record *store_record_new(struct store *store, enum store_kind kind, const char *text);
void store_record_set(struct store_record *record, const char *text);
void store_record_free(struct store_record *record);

/* Called with a new term on winning, and with STORE_NO_TERM on losing the lead. That news can
 * come late, which is why store_swap() checks the term in the store. A term means something to
 * this `struct store` only. */
typedef void store_lead_callback(void *context, uint64_t term);

/* Stands for election until store_resign(). A store has one campaign at a time. */
void store_campaign(struct store *store, const char *text, store_lead_callback *callback,
                    void *context);

/* Gives up the lead, if held, without calling back. */
void store_resign(struct store *store);
