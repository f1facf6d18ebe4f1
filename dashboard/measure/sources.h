/* Those who count clients' commands: the proxies, and in native mode Keyway's nodes. Belongs to the
 * dashboard's loop. */
#pragma once

#include <sys/queue.h>

#include "coord/store.h"
#include "coord/topology.h"
#include "dashboard/measure/accounts.h"
#include "dashboard/measure/informant.h"

struct source {
    LIST_ENTRY(source) link;
    struct sources *sources;
    struct address address;  /* where its clients go */
    struct address endpoint; /* where its reports are */
    int group;               /* of a node; 0 for a proxy */
    struct informant *informant;
    json_t *counts;       /* its last report of those, or NULL */
    bool is_asked;        /* for the next */
    struct error problem; /* why the last question had no answer; else empty */
    bool is_listed;       /* scratch */
};

struct sources {
    struct store *store;
    struct dialer *dialer;
    struct accounts *accounts;
    struct topology *topology; /* NULL before the first poll */
    struct store_call *listing;
    LIST_HEAD(, source) list;
};

void sources_init(struct sources *sources, struct store *store, struct dialer *dialer,
                  struct accounts *accounts);
void sources_clear(struct sources *sources);

/* Asks each for its counts, which go to the accounts as they come, and looks for new ones. */
void sources_poll(struct sources *sources, struct topology *topology);

/* As informant_ask(), with the secret that the source wants. */
void source_ask(struct source *source, const char *path, informant_callback *callback,
                void *context);

/* Adds {"addr", "problem"} to a list of those that a reply leaves out. */
void sources_note_missing(json_t *missing, const struct address *address, const char *problem);
