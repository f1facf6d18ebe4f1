/* What the port keeps of one client's connection. It lies in the relay's client. */
#pragma once

#include "server/keys/keys.h"
#include "server/port/state.h"

enum caller_mode {
    CALLER_SUBSCRIBED = 1 << 0,
    CALLER_MONITORING = 1 << 1,
    CALLER_ASKING = 1 << 2,
    CALLER_READONLY = 1 << 3,
    CALLER_REPLY_OFF = 1 << 4,
    CALLER_REPLY_SKIP = 1 << 5,
    CALLER_PROXY = 1 << 6,
    /* States that the server keeps for it, on its line. */
    CALLER_WATCHING = 1 << 7,
    CALLER_TRACKING = 1 << 8,
};

/* A caller's place in the queue of a guarded slot; see keys.h. */
struct caller_turn {
    struct keys_turn *handle;
    enum {
        TURN_NONE,
        TURN_AWAITED,
        TURN_GRANTED,
        TURN_IN_USE, /* the command is at the server */
    } state;
    enum keys_presence presence;
    char *failure;
};

struct caller {
    struct port *port;
    unsigned modes;
    struct dialect dialect;
    bool is_opening_line;
    bool has_used_data; /* so it is closed when the node's mode no longer allows that */
    unsigned opened_s, active_s;
    const struct command *last_command;
    struct transaction *transaction;
    struct backend *line; /* see own_line.h */
    char *line_refusal;   /* why the server would not open it, for the command that asked */
    struct caller_turn turn;

    struct request *stall; /* see stall.h */
    int64_t stalled_ms;    /* since when nothing of its has reached the server, or 0 */
    int64_t judged_ms;     /* when that was last looked at */
    bool is_deferred;      /* its stall is for the ration; see ration.h */

    struct finding *finding; /* see precheck.h */
    struct blockage *blockage;
    struct listening *listening;
    struct backend *collector; /* of invalidations that others redirect to it */
    uint64_t redirect;         /* the id of the client that gets its invalidations, or 0 */
    bool has_queued_push;

    uint64_t id;
    char *name;
    char *user; /* NULL for the default one */
    bool no_evict;
    struct rope handshake; /* its AUTH and REPLCONF commands, in case it becomes a replica */
    size_t handshake_count;
    uint16_t announced_port; /* by REPLCONF listening-port; or 0 */

    LIST_ENTRY(caller) stall_link, line_link, monitor_link;
    TAILQ_ENTRY(caller) ration_link;
};

static inline struct caller *caller_of(struct client *client)
{
    return (struct caller *)client->session;
}

static inline struct client *caller_client(const struct caller *caller)
{
    return CONTAINER_OF(caller, struct client, session);
}

static inline bool caller_is(const struct caller *caller, unsigned any_of_modes)
{
    return (caller->modes & any_of_modes) != 0;
}

void caller_open(struct port *port, struct client *client);

/* As for RESET. */
void caller_reset(struct caller *caller);

void caller_close(struct caller *caller);
void caller_free(struct caller *caller);

/* NULL unless it is connected. */
struct caller *caller_find(struct port *port, int64_t id);

/* Ends the connection after the replies that come before this request's, as a server's own death
 * would. Answers the request. */
void caller_hang_up(struct request *request);

/* Sends it something that it has not asked for, ahead of the replies that it still waits for, as
 * the server would have. Append to the rope, then end the push. */
struct rope *caller_begin_push(struct caller *caller);
void caller_end_push(struct caller *caller);

/* Does nothing if it has none. */
void caller_end_turn(struct caller *caller);
