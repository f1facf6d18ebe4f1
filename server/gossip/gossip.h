/* One node's part in Redis Cluster's bus protocol. It does no I/O and reads no clock: events go in
 * and actions come out, so that a simulator can drive it as the real shell does. Belongs to one
 * thread. */
#pragma once

#include <sys/queue.h>

#include "server/gossip/message.h"
#include "server/gossip/view.h"

struct gossip;

enum {
    GOSSIP_TICK_MS = 100,
    GOSSIP_PEER_LIMIT = 8192, /* handshakes included */
};

struct gossip_settings {
    int64_t node_timeout_ms;
    struct peer_address address; /* as it is announced; with no IP, that is learnt */
    char hostname[PEER_HOSTNAME_SIZE];
    int64_t migration_barrier;
    int64_t validity_factor;
    bool allows_replica_migration;
    bool never_fails_over;
    bool requires_full_coverage;
    /* Something else may fail groups over, so this node neither stands, votes nor resigns. */
    bool is_passive;
};

struct gossip_time {
    int64_t now_ms;  /* above 0, and never goes back */
    int64_t unix_ms; /* may jump; it is only shown, and compared with other nodes' */
};

/* A connection to another node. The gossip owns it, and the shell keeps it until ACTION_CLOSE. */
struct gossip_link {
    void *handle;      /* the shell's */
    struct peer *peer; /* NULL for an inbound one on which no known node has spoken */
    bool is_inbound;
    bool is_connected; /* an outbound one */
    bool is_closed;
    int64_t created_ms;
    char remote_ip[PEER_IP_SIZE];
    char local_ip[PEER_IP_SIZE]; /* of an inbound one */
    LIST_ENTRY(gossip_link) entry;
};

enum server_condition {
    CONDITION_STARTING,     /* there is no process, or it is loading its data */
    CONDITION_WORKING,      /* it may be busy */
    CONDITION_UNRESPONSIVE, /* frozen for the node timeout, or busy past the limit */
};

/* How the node's own server is. */
struct server_report {
    enum server_condition condition;
    uint64_t run;       /* changes when the server restarts; 0 until one has answered */
    bool is_old_master; /* it was master before this node was given a say, and still is */
    bool has_keys;
    bool logs_writes; /* so it comes back from a crash with all that it had */
    bool is_paused;   /* it has followed `pauses_writes`, so its offset is final */
    uint64_t offset;
    size_t online_replicas;
    bool is_following;       /* its link is up, to the master that gossip_duty() names */
    int64_t master_heard_ms; /* when that last sent anything */
};

enum gossip_event_kind {
    EVENT_TICK,      /* every GOSSIP_TICK_MS */
    EVENT_CONNECTED, /* after ACTION_CONNECT */
    EVENT_RECEIVED,  /* one whole message */
    EVENT_LOST,      /* a link has ended, or could not be made */
    EVENT_SERVER,    /* about every tick, and at once when the server ends */
};

struct gossip_event {
    enum gossip_event_kind kind;
    struct gossip_time time;
    struct gossip_link *link;
    struct slice bytes;
    struct server_report server;
};

enum gossip_action_kind {
    ACTION_SAVE,    /* table_format()'s text must be on disk before the next action is taken */
    ACTION_WRITE,   /* the same, but the file need only outlast the process; a save follows */
    ACTION_REVIEW,  /* the view's slots, roles, state or pause, or the duty, have changed */
    ACTION_CONNECT, /* `link` to `address`'s bus port */
    ACTION_SEND,    /* `bytes` on `link`, once that is connected */
    ACTION_CLOSE,   /* `link`, which comes once for each, even a lost one, and is its last use */
    ACTION_DELIVER, /* `bytes` to the subscribers of `channel` */
    ACTION_PURGE,   /* the keys of `slots`, which this master has lost */
    ACTION_NOTE,    /* `bytes` is a line for the log */
};

/* What it points to lasts until the next is taken. */
struct gossip_action {
    enum gossip_action_kind kind;
    struct gossip_link *link;
    struct peer_address address;
    struct slice bytes, channel;
    const struct slot_bitmap *slots;
    bool is_sharded; /* the channel */
    bool is_warning; /* the note */
};

enum duty_role {
    DUTY_WAIT, /* the server is not fit to be master, or our master is not known */
    DUTY_MASTER,
    DUTY_REPLICA,
};

/* What the node's server is to do. */
struct gossip_duty {
    enum duty_role role;
    struct peer_address master;
    bool is_urgent; /* a failover is waiting for EVENT_SERVER, which should come very often */
};

struct gossip_counts {
    uint64_t sent[MESSAGE_TYPE_COUNT], received[MESSAGE_TYPE_COUNT];
};

/* A new node that knows only itself. Every random choice, its id included, follows from `seed`. */
struct gossip *gossip_new(const struct gossip_settings *settings, const uint64_t seed[4],
                          struct gossip_time time);

/* Frees its links too, with no ACTION_CLOSE. */
void gossip_free(struct gossip *gossip);

void gossip_configure(struct gossip *gossip, const struct gossip_settings *settings);

/* Advances the node by one event. */
void gossip_step(struct gossip *gossip, const struct gossip_event *event);

/* Call before anything else that is not gossip_step(). */
void gossip_set_time(struct gossip *gossip, struct gossip_time time);

/* Takes the next thing to do. After any change, call it until it returns false, and carry the
 * actions out in that order: so a vote is on disk before it is sent. The gossip may be given events
 * and commands in between. */
bool gossip_next_action(struct gossip *gossip, struct gossip_action *action);

/* Another node has connected. */
struct gossip_link *gossip_accept(struct gossip *gossip, const char *remote_ip,
                                  const char *local_ip);

/* Closes every link, for a bus that is being turned off. */
void gossip_disconnect(struct gossip *gossip);

void gossip_publish(struct gossip *gossip, struct slice channel, struct slice payload,
                    bool is_sharded);

/* Its address never changes. */
const struct view *gossip_view(const struct gossip *gossip);

struct gossip_duty gossip_duty(const struct gossip *gossip);
const struct gossip_counts *gossip_counts(const struct gossip *gossip);

/* NULL if there is none. */
struct peer *gossip_find(const struct gossip *gossip, struct slice id);

/* How many masters' reports on the peer still hold. */
size_t gossip_count_reports(struct gossip *gossip, struct peer *peer);

/* One of the gossip's times as a Unix time; 0 stays 0. */
int64_t gossip_unix_ms(const struct gossip *gossip, int64_t time_ms);
