/* One worker's feeds: a connection to every master, on which messages and invalidations come,
 * wherever they arose. The feeds are opened when a client first needs them. Belongs to that
 * worker's station. */
#pragma once

#include "proxy/routing/job.h"

struct hub;

enum hub_goal {
    /* All that the masters had pushed by now has been passed on. */
    HUB_CAUGHT_UP,
    /* They have also run what the hub has sent, so a feed that is connecting is waited for. */
    HUB_IN_FORCE,
    HUB_GOALS,
};

struct hub *hub_new(struct station *station);

/* Call after the router has a new topology. */
void hub_apply(struct hub *hub);

/* Whether the feeds of the masters and successors that it has brought are in force, and those of
 * its moves' groups have caught up with it. */
bool hub_is_settled(const struct hub *hub);

/* Closes the feeds for good, and ends every wait. */
void hub_stop(struct hub *hub);
void hub_free(struct hub *hub);

/* Opens the feeds, if they are not open. */
void hub_open(struct hub *hub);

/* A server that has been away is back. */
void hub_note_return(struct hub *hub, const struct address *address);

/* Sends a command with the next wait, on every feed that is connected. One that connects later must
 * be told afresh, by topics_greet() and tracker_greet(). */
void hub_send(struct hub *hub, const struct slice *words, size_t count);

/* The same for a command about a shard channel, which a stock node takes only for its own slots. */
void hub_send_shard(struct hub *hub, const char *command, struct slice channel);

/* Has those commands sent without a wait. Returns the mark that follows them. */
uint64_t hub_flush(struct hub *hub);

/* False, with an error for the client, if a subscription would not be in force: no master can be
 * heard, or one that serves has turned its feed away. */
bool hub_check(const struct hub *hub, struct error *error);

/* Calls `reached`, perhaps before this returns. Masters that are unavailable do not count. */
void hub_wait(struct hub *hub, enum hub_goal goal, void (*reached)(void *context), void *context);

/* The same as a job's step. The client is held, and its pushes go ahead of the job's reply. */
void hub_wait_in_job(struct job *job, enum hub_goal goal, job_step *next);
