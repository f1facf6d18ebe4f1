/* One visit to all the servers: reads their stamps and, while those differ, reads their catalogues
 * and gives each what it lacks. A server that fails is left out of the rest, so a review always
 * ends. Belongs to the keeper. */
#pragma once

#include "coord/topology.h"
#include "proxy/catalogue/errand.h"

struct review;

struct review_order {
    const char *name;        /* for CLIENT SETNAME */
    int64_t patience_ms;     /* for a silent master */
    const bool *is_suspect;  /* NULL, or as `was_silent`: it gets a tenth of that at first */
    bool doubts_versions;    /* a master is known to have missed a change */
    bool follows_failover;   /* a replica may know more than its new master */
    bool counts_scripts;     /* also if the stamps agree, */
    int64_t counted_version; /* unless they have this version */
};

struct review_outcome {
    int64_t version;
    bool is_unfinished; /* a server may still lack something */
    bool was_refused;   /* a server refused what it was given */
    bool missed_some;   /* masters were away */
    bool has_counted, is_full;
    bool *was_silent; /* for each server; the callee frees it */
};

/* The review has ended, and is gone. */
typedef void review_callback(void *context, struct review_outcome outcome);

/* Never calls back before it returns. `topology` must outlive the review. */
struct review *review_start(const struct errand_means *means, const struct topology *topology,
                            struct review_order order, review_callback *callback, void *context);

void review_cancel(struct review *review);
