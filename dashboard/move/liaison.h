/* Lets an errand's thread use what belongs to the event loop: the store and the leader's authority.
 * The thread asks one thing at a time and waits for the answer, which comes within seconds. */
#pragma once

#include <jansson.h>

#include "coord/editor.h"
#include "dashboard/authority.h"
#include "dashboard/move/errand.h"
#include "dashboard/transfer/channel.h"

struct liaison;

struct liaison_office {
    struct store *store;
    struct editor *editor;
    struct authority *authority;
    void (*ended)(void *context, struct errand *errand); /* may free the liaison */
    void *context;
};

/* For the event loop. */

/* Starts `work` on a thread. */
struct liaison *liaison_start(const struct liaison_office *office, struct errand *errand,
                              void (*work)(struct errand *errand, struct liaison *liaison),
                              struct error *error);

/* Waits for the thread. If that has not ended, free the editor before the loop turns. */
void liaison_free(struct liaison *liaison);

/* Whether the moves and their groups are still as the thread believes. */
bool liaison_agrees_with(const struct liaison *liaison, const struct topology *topology);

/* For the thread. */

enum liaison_use {
    LIAISON_FIRST, /* kills earlier errands' connections, whose commands may still wait there */
    LIAISON_FURTHER,
};

/* A connection that only the current leader can hold. */
struct channel *liaison_connect(struct liaison *liaison, const struct address *address,
                                enum liaison_use use, struct error *error);

/* Stores the next step of all the errand's moves, if nobody else has changed them. */
bool liaison_advance(struct liaison *liaison, enum move_step step, struct error *error);

/* Drops them from the topology, on the same condition. */
bool liaison_conclude(struct liaison *liaison, struct error *error);

/* The epoch that the last of these made. */
uint64_t liaison_epoch(const struct liaison *liaison);

/* The proxies' records as an array, which the caller releases; or NULL. */
json_t *liaison_list_proxies(struct liaison *liaison, struct error *error);
