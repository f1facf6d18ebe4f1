/* The topology: groups, who owns each slot, the open moves, the mode and the settings, as one
 * versioned JSON document. Once shared it never changes, so any thread may read it; whoever
 * holds a reference releases it. To make the next epoch, change a copy. */
#pragma once

#include <stdatomic.h>

#include "common/cluster_map.h"
#include "common/net/address.h"
#include "common/settings/settings.h"
#include "common/slice.h"
#include "common/slot.h"

enum {
    TOPOLOGY_FORMAT = 4,
    TOPOLOGY_GROUP_LIMIT = SLOT_COUNT,
    TOPOLOGY_NO_OWNER = UINT16_MAX, /* in `owners`, only while a topology is being built */
    TOPOLOGY_MOVE_LIMIT = 2048,
    TOPOLOGY_NO_MOVE = UINT16_MAX,
    TOPOLOGY_USUAL_WEIGHT = 1,
    TOPOLOGY_WEIGHT_LIMIT = 1000000,
    TOPOLOGY_OLDEST = UINT8_MAX, /* the age of a slot that has stayed that long, or never moved */
    TOPOLOGY_FAILURE_SIZE = 400,
};

enum topology_mode {
    TOPOLOGY_PROXIED,
    TOPOLOGY_NATIVE,
};

/* Until the commit, which begins SWITCH_FINISHING, the mode is the old one. In no step does the
 * dashboard fail over. */
enum switch_step {
    SWITCH_NONE,
    SWITCH_PREPARING, /* the bus, if it runs, elects nobody; the slot map is passed on */
    SWITCH_HOLDING,   /* as well, and proxies send nothing, and may cancel it */
    SWITCH_FINISHING, /* committed; the nodes are being told the new mode */
    SWITCH_UNDOING,   /* failed or cancelled; the nodes are being told the old one */
};

/* A replica's standing under `write-acks replica`. Without that, and for a master, SYNC_NONE. */
enum topology_sync {
    SYNC_NONE,    /* writes are answered without it */
    SYNC_JOINING, /* they wait for it, but it may lack earlier ones */
    SYNC_WHOLE,   /* they wait for it, and it has every one that was answered */
};

struct topology_server {
    struct address address;
    struct address node;                 /* its node's client port; port 0 if it has none */
    char node_id[CLUSTER_ID_LENGTH + 1]; /* that node's id on the bus; empty if it is not known */
    bool is_stock;                       /* a stock cluster node, so `node` equals `address` */
    enum topology_sync sync;
    bool is_successor; /* the replica that an operator's failover is to promote */
};

enum failover_step {
    FAILOVER_NONE,
    FAILOVER_HOLDING,  /* planned: proxies send the group nothing, and may cancel it */
    FAILOVER_ELECTING, /* the master is down, and its replicas are being taken from it */
};

struct topology_group {
    int id;
    int weight;     /* its share in a rebalance; with 0 it is given nothing */
    uint64_t fence; /* a proxy with an older epoch must send it nothing; see marker.h */
    size_t server_count;
    struct topology_server *servers; /* the master, then its replicas */
    enum failover_step failover;
    uint64_t failover_since; /* the epoch that began the step */
    char promoted_run[41];   /* the run_id of the replica that was last made master; or empty */

    /* From topology_summarise(). */
    bool has_slots;
    uint8_t least_age; /* of its slots */
};

/* The source owns a move's slots in every step but MOVE_CLEANING. */
enum move_step {
    MOVE_WAITING,  /* nothing has been copied */
    MOVE_COPYING,  /* the target may hold copies */
    MOVE_HOLDING,  /* as well, and proxies send nothing for the slots */
    MOVE_CLEANING, /* committed; the source may hold copies */
    MOVE_UNDOING,  /* failed or cancelled; the target may hold copies */
};

struct topology_move {
    uint64_t id;
    int from, to; /* ids of groups */
    enum move_step step;
    /* By Redis Cluster's own steps, which leave no copies. The bus is then ahead of `owners`. */
    bool is_by_key;
    uint64_t since;      /* the epoch that began the step */
    char target_run[41]; /* while cleaning: the run_id of the server that was given the keys */
    char failure[TOPOLOGY_FAILURE_SIZE]; /* while undoing: why, in printable ASCII; empty if it was
                                            cancelled */
};

struct topology {
    atomic_uint references;
    char cluster_id[33]; /* random hex, fixed when the cluster is created */
    uint64_t epoch;      /* from 1 */
    enum topology_mode mode;
    enum switch_step switch_step;
    uint64_t switch_since; /* the epoch that began the step, even SWITCH_NONE */
    char switch_failure[TOPOLOGY_FAILURE_SIZE]; /* why the last switch was undone, if it was */
    struct settings *settings;
    size_t group_count;
    struct topology_group *groups; /* in order of id */
    uint16_t owners[SLOT_COUNT];   /* indexes into `groups` */
    int last_group;                /* the highest id that a group has had; none is used twice */
    uint64_t last_move;            /* likewise */
    size_t move_count;
    struct topology_move *moves; /* in order of id */
    uint16_t moving[SLOT_COUNT]; /* indexes into `moves`, or TOPOLOGY_NO_MOVE */

    uint64_t roll_call; /* the epoch in which the witnesses were last asked to show themselves */

    /* When slots arrived, for a SCAN that began before they did. */
    uint64_t commits;         /* how many epochs have committed moves */
    uint8_t ages[SLOT_COUNT]; /* how many of those came after the slot's own */
    uint32_t drift;           /* makes up for what commits have done to a checksum of `owners` */
    uint32_t lineage; /* from topology_summarise(): changes when owners do, unless by a commit */
};

/* Returns a valid topology with one reference, or NULL. */
struct topology *topology_parse(struct slice document, struct error *error);

/* Returns the document, which the caller frees, or NULL if topology_parse() would refuse it. */
char *topology_serialise(const struct topology *topology, struct error *error);

/* Epoch 1 of a new cluster, with default settings and no groups yet. */
struct topology *topology_new(void);

/* An unshared copy, with one reference and the same epoch. */
struct topology *topology_copy(const struct topology *topology);

/* Adds a group that has no slots. `id` is above every id so far, and the master comes first. */
void topology_add_group(struct topology *topology, int id, const struct topology_server *servers,
                        size_t server_count);

/* Drops a group that has no slots and is in no move. Later groups' indexes fall by one. */
void topology_remove_group(struct topology *topology, const struct topology_group *group);

/* NULL if there is none. */
struct topology_group *topology_find_group(const struct topology *topology, int id);

/* In order. The caller frees them. */
int *topology_group_ids(const struct topology *topology);

/* Gives the groups equal, contiguous ranges of slots, in order. */
void topology_spread_slots(struct topology *topology);

/* Checks that ids and addresses are unique, that every slot has an owner, and that the moves agree
 * with the owners. */
bool topology_validate(const struct topology *topology, struct error *error);

/* Works out the fields that are not stored. Parsing and committing do so themselves. */
void topology_summarise(struct topology *topology);

const char *topology_mode_name(enum topology_mode mode);
bool topology_mode_parse(struct slice name, enum topology_mode *mode);

/* The `role` of the server at this index in its group. */
const char *topology_role_name(size_t server_index);

/* The last slot of the run from `first` that has one owner. */
unsigned topology_run_end(const struct topology *topology, unsigned first);

/* A new jansson array that has, for each group in order, its slots as [[first, last], ...]. */
struct json_t *topology_slot_ranges(const struct topology *topology);

/* The same for each move. */
struct json_t *topology_move_ranges(const struct topology *topology);

struct topology *topology_retain(struct topology *topology);
/* Accepts NULL. */
void topology_release(struct topology *topology);

static inline const struct address *topology_master(const struct topology_group *group)
{
    return &group->servers[0].address;
}

static inline bool topology_has_node(const struct topology_server *server)
{
    return server->node.port != 0;
}

static inline bool topology_has_stock(const struct topology_group *group)
{
    for (size_t i = 0; i < group->server_count; i++)
        if (group->servers[i].is_stock)
            return true;
    return false;
}

/* What changes a switch, a failover or a move takes a draft, which is to be stored as its epoch
 * plus one. */

/* SWITCH_HOLDING also fences every group, and SWITCH_FINISHING changes the mode. */
void topology_set_switch(struct topology *draft, enum switch_step step);

/* Has a switch undone unless it is committed. */
void topology_abandon_switch(struct topology *draft, const char *failure);

/* Whether a switch has begun that is neither committed nor being undone. */
bool topology_switch_is_open(const struct topology *topology);

/* The mode that the cluster is heading for: the other one while a switch is open. */
enum topology_mode topology_switch_target(const struct topology *topology);

const char *topology_switch_name(enum switch_step step);

/* Stores as much of `failure` as fits, in printable ASCII. */
void topology_note_failure(char note[TOPOLOGY_FAILURE_SIZE], const char *failure);

/* A hold also fences the group and calls the roll. Any step but FAILOVER_NONE releases the holds of
 * the group's moves. */
void topology_set_failover(struct topology *draft, struct topology_group *group,
                           enum failover_step step);

/* Exchanges the master and the replica at `index`, fences the group and ends its failover. */
void topology_promote(struct topology *draft, struct topology_group *group, size_t index,
                      const char *run_id);

/* Whether `write-acks` is `replica`. */
bool topology_awaits_replicas(const struct topology *topology);

/* How many of the group's replicas have at least this standing. A write is answered once as many
 * have it as are SYNC_JOINING or better. */
size_t topology_count_sync(const struct topology_group *group, enum topology_sync least);

/* Takes away every standing that means nothing: a master's, and all without `write-acks replica`.
 */
void topology_tidy_sync(struct topology *topology);

/* The index of the server in its group, or `server_count` if it is not there. */
size_t topology_find_server(const struct topology_group *group, const struct address *address);

/* The index of the replica that `is_successor`, or 0. */
size_t topology_find_successor(const struct topology_group *group);

const char *topology_failover_name(enum failover_step step);
const char *topology_sync_name(enum topology_sync sync);

/* Adds a waiting move that has no slots yet, and returns its index for `moving`. There must be
 * fewer than TOPOLOGY_MOVE_LIMIT. */
uint16_t topology_add_move(struct topology *draft, int from, int to);

/* Also fences the source when the hold begins, and gives the target the slots when the cleaning
 * does. */
void topology_set_step(struct topology *draft, struct topology_move *move, enum move_step step);

/* Ends a waiting move, and has any other that is not committed undone. `failure` is empty for a
 * cancellation. */
void topology_abandon_move(struct topology *draft, struct topology_move *move, const char *failure);

/* Later moves' indexes fall by one. */
void topology_remove_move(struct topology *draft, const struct topology_move *move);

/* NULL if there is none. */
struct topology_move *topology_find_move(const struct topology *topology, uint64_t id);

/* Whether the group may hold copies of the keys of this move, which may be NULL; or of any. */
bool topology_leaves_copies(const struct topology_move *move, int group_id);
bool topology_has_copies(const struct topology *topology, int group_id);

bool topology_validate_moves(const struct topology *topology, struct error *error);

const char *topology_step_name(enum move_step step);

/* NULL if the slot is in no move. */
static inline struct topology_move *topology_move_of(const struct topology *topology, unsigned slot)
{
    uint16_t index = topology->moving[slot];
    return index == TOPOLOGY_NO_MOVE ? NULL : &topology->moves[index];
}
