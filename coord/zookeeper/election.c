#include "coord/zookeeper/election.h"

#include <inttypes.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    NUMBER_DIGITS = 10, /* that ZooKeeper adds to a name */
    REVIEWS_PER_TIMEOUT = 8,
};

/* Our nodes are named ID-ROUND-NUMBER. A round ends with its session or campaign, after which its
 * node is deleted wherever it is seen, so that nobody waits for it to expire. */
struct zookeeper_election {
    struct store *store;
    struct zookeeper_session *session;
    const char *id;
    uint64_t round;
    bool has_stood;                 /* so a node of ours may exist */
    char node[ZOOKEEPER_NAME_SIZE]; /* ours, once it has been seen to be lowest */
    bool busy, review_again;
    int64_t checked_ms; /* when the check under way was sent */
    int complaint;      /* the code that was last logged */
    struct event *next_review, *lease;
};

static void end_term(struct zookeeper_election *election)
{
    event_del(election->lease);
    if (election->store->term != STORE_NO_TERM)
        store_report_term(election->store, false);
}

static void finish_review(struct zookeeper_election *election, int code)
{
    if (code != ZOK && code != election->complaint && !zookeeper_was_cut_off(code)) {
        struct error error;
        zookeeper_session_explain(election->session, code, ZOOKEEPER_CANDIDATES, &error);
        log_warning("cannot stand for election: %s; will keep trying", error.text);
        election->complaint = code;
    }
    election->busy = false;
    timer_start(election->next_review,
                election->review_again ? 0 : election->session->timeout_ms / REVIEWS_PER_TIMEOUT);
}

static void on_checked(void *context, const struct zookeeper_letter *answer)
{
    struct zookeeper_election *election = context;
    int64_t left_ms = election->checked_ms + election->session->timeout_ms * 2 / 3 - clock_now_ms();
    finish_review(election, answer->code == ZNONODE ? ZOK : answer->code);
    if (answer->code == ZOK && left_ms > 0) {
        timer_start(election->lease, left_ms);
        if (election->store->term == STORE_NO_TERM)
            store_report_term(election->store, true);
    } else if (answer->code == ZNONODE) {
        end_term(election);
    }
}

static void on_created(void *context, const struct zookeeper_letter *answer)
{
    struct zookeeper_election *election = context;
    election->review_again |= answer->code == ZOK;
    finish_review(election, answer->code);
}

const char *zookeeper_election_winner(const struct zookeeper_letter *list)
{
    const char *winner = NULL, *lowest = NULL;
    for (size_t i = 0; i < list->name_count; i++) {
        const char *name = list->names[i], *dash = strrchr(name, '-');
        if (!dash || strlen(dash + 1) != NUMBER_DIGITS || (lowest && strcmp(dash, lowest) >= 0))
            continue;
        winner = name;
        lowest = dash;
    }
    return winner;
}

/* Returns this round's node, if it is listed, and deletes our others. */
static const char *sort_out(struct zookeeper_election *election,
                            const struct zookeeper_letter *list, const char *prefix)
{
    const char *own = NULL;
    for (size_t i = 0; i < list->name_count; i++) {
        struct slice name = slice_of(list->names[i]);
        if (!slice_begins_with(name, slice_of(election->id)))
            continue;
        if (!own && election->store->candidate && slice_begins_with(name, slice_of(prefix))) {
            own = name.data;
            continue;
        }
        char *node = memory_format(ZOOKEEPER_CANDIDATES "/%s", name.data);
        struct zookeeper_step step = {ZOOKEEPER_DELETE, .name = node};
        zookeeper_transact(election->session, &step, 1, NULL, NULL);
        free(node);
    }
    return own;
}

static void on_listed(void *context, const struct zookeeper_letter *list)
{
    struct zookeeper_election *election = context;
    if (list->code != ZOK && list->code != ZNONODE) {
        finish_review(election, list->code);
        return;
    }
    char stem[ZOOKEEPER_NAME_SIZE], node[ZOOKEEPER_NAME_SIZE];
    snprintf(stem, sizeof(stem), ZOOKEEPER_CANDIDATES "/%s-%" PRIu64 "-", election->id,
             election->round);
    const char *own = sort_out(election, list, strchr(stem, '/') + 1);
    bool lowest = own && own == zookeeper_election_winner(list);
    snprintf(node, sizeof(node), ZOOKEEPER_CANDIDATES "/%s", lowest ? own : "");
    bool same_node = strcmp(node, election->node) == 0;
    memcpy(election->node, node, sizeof(node));

    if (lowest) {
        struct zookeeper_step step = {ZOOKEEPER_CHECK, .name = node};
        election->checked_ms = clock_now_ms();
        zookeeper_transact(election->session, &step, 1, on_checked, election);
    } else if (!own && election->store->candidate) {
        struct zookeeper_step step = {ZOOKEEPER_CREATE, stem, slice_of(election->store->candidate),
                                      .mode = ZOO_EPHEMERAL_SEQUENTIAL};
        election->has_stood = true;
        zookeeper_transact(election->session, &step, 1, on_created, election);
    } else {
        finish_review(election, ZOK);
    }
    if (!lowest || !same_node)
        end_term(election);
}

void zookeeper_election_review(struct zookeeper_election *election)
{
    election->review_again = election->busy;
    if (election->busy || (!election->store->candidate && !election->has_stood))
        return;
    election->busy = true;
    /* A node whose creation was cut off must be seen, or we would make a second. */
    zookeeper_catch_up(election->session);
    zookeeper_list(election->session, ZOOKEEPER_CANDIDATES, true, on_listed, election);
}

static void on_next_review(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    zookeeper_election_review(context);
}

static void on_lease_ended(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    log_warning("giving up the lead, since ZooKeeper has not confirmed it in time");
    end_term(context);
}

void zookeeper_election_resign(struct zookeeper_election *election)
{
    zookeeper_inbox_forget(election->session->inbox, election);
    election->busy = false;
    election->round++;
    event_del(election->lease);
    timer_start(election->next_review, 0);
}

void zookeeper_election_lose(struct zookeeper_election *election)
{
    zookeeper_election_resign(election);
    end_term(election);
}

const char *zookeeper_election_node(const struct zookeeper_election *election, uint64_t term)
{
    return term != STORE_NO_TERM && term == election->store->term ? election->node : NULL;
}

struct zookeeper_election *zookeeper_election_new(struct store *store,
                                                  struct zookeeper_session *session, const char *id)
{
    struct zookeeper_election *election = memory_new(1, sizeof(*election));
    election->store = store;
    election->session = session;
    election->id = id;
    election->next_review = memory_require(evtimer_new(store->base, on_next_review, election));
    election->lease = memory_require(evtimer_new(store->base, on_lease_ended, election));
    return election;
}

void zookeeper_election_free(struct zookeeper_election *election)
{
    event_free(election->next_review);
    event_free(election->lease);
    free(election);
}
