/* Client-side caching for one worker's clients. While any of them tracks, the worker's feeds have
 * every master name each key that changes, and the tracker remembers who is to be told. The servers
 * keep no table, so nothing is lost with a server or a slot but the certainty; then every client is
 * told to drop everything. Belongs to that worker's station. */
#pragma once

#include "common/resp/reply.h"
#include "common/slice_map.h"
#include "proxy/routing/invocation.h"

struct inlet;

/* One client's tracking. It outlives CLIENT TRACKING OFF while keys refer to it. */
struct tracking {
    struct client *client; /* NULL once it has ended */
    size_t references;
    bool is_broadcast, is_opt_in, is_opt_out, is_no_loop;
    bool is_in_force;      /* the client has been told that it tracks */
    bool has_caching_flag; /* CLIENT CACHING applies to the next command */
    bool has_read;         /* since it was last told to drop everything */
    bool was_flushed;
    bool has_read_unnamed; /* keys that the proxy cannot name */
    bool has_broken_redirect;
    uint64_t redirect; /* the id of the client that is told instead, or 0 */
    size_t redirect_worker;
    struct slice_map prefixes; /* of bare `struct slice`s */
    LIST_ENTRY(tracking) link;
};

struct tracker *tracker_new(void);
void tracker_free(struct tracker *tracker);

/* Gives the client's session a `tracking`, which the masters know of after hub_wait(). */
struct tracking *tracker_begin(struct station *station, struct client *client, bool is_broadcast);

/* Does nothing if the client does not track. */
void tracker_end(struct station *station, struct client *client);

/* Call as a tracking client's command is routed by its keys. */
void tracker_note_call(const struct invocation *invocation);

/* Call as any command of a tracking client is taken, once it has been routed. */
void tracker_note_command(struct session *session, const struct command *command);

/* Appends the command that a new feed needs, if any. */
void tracker_greet(struct station *station, struct rope *output);

/* `keys` is an array, or null for all. */
void tracker_invalidate(const struct inlet *inlet, struct reply keys);

/* Tells one client, or all, to drop everything. */
void tracker_flush(struct station *station, struct tracking *tracking);
void tracker_invalidate_all(struct station *station);

/* Whether what clients have cached stays true across this change. It does when slots move, since
 * the feeds hear of writes on either side. */
bool tracker_outlasts(const struct topology *before, const struct topology *after);
