#include "coord/follower.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    RETRY_MS = 500
};

struct follower {
    struct store *store;
    struct store_watch *watch;
    struct store_call *reading;
    bool changed_while_reading;
    struct event *retry;
    struct topology *current; /* NULL before the first */
    struct error problem;     /* empty if none */
    follower_callback *callback;
    void *context;
};

static bool same_contents(const struct topology *left, const struct topology *right)
{
    struct error ignored;
    char *left_text = topology_serialise(left, &ignored);
    char *right_text = topology_serialise(right, &ignored);
    bool same = left_text && right_text && strcmp(left_text, right_text) == 0;
    free(left_text);
    free(right_text);
    return same;
}

static bool may_follow(const struct topology *current, const struct topology *next,
                       struct error *error)
{
    if (!current)
        return true;
    if (strcmp(next->cluster_id, current->cluster_id) != 0)
        return error_set(error,
                         "it belongs to cluster %s, not %s; put this cluster's topology back, or "
                         "restart this process to join the other",
                         next->cluster_id, current->cluster_id);
    if (next->epoch < current->epoch)
        return error_set(error,
                         "its epoch %" PRIu64 " is older than epoch %" PRIu64
                         ", which is in use; to apply it, raise its epoch above that",
                         next->epoch, current->epoch);
    if (next->epoch == current->epoch && !same_contents(current, next))
        return error_set(error,
                         "it has changed but its epoch is still %" PRIu64
                         "; to apply it, raise its epoch",
                         next->epoch);
    return true;
}

struct topology *follower_examine(const struct follower *follower,
                                  const struct store_result *result, struct error *error)
{
    if (result->outcome != STORE_OK) {
        *error = result->failure;
        return NULL;
    }
    struct topology *topology = topology_parse(result->document, error);
    if (topology && may_follow(follower->current, topology, error))
        return topology;
    topology_release(topology);
    error_format(error, "cannot use the topology at %s: %s", store_location(follower->store),
                 error->text);
    return NULL;
}

void follower_offer(struct follower *follower, struct topology *topology)
{
    if (follower->problem.text[0] && follower->current)
        log_info("the topology at %s is usable again", store_location(follower->store));
    follower->problem.text[0] = '\0';
    if (follower->current && topology->epoch <= follower->current->epoch)
        return;
    topology_release(follower->current);
    follower->current = topology_retain(topology);
    follower->callback(follower->context, topology);
}

static void note_problem(struct follower *follower, const struct error *problem, bool absent)
{
    if (strcmp(problem->text, follower->problem.text) == 0)
        return;
    follower->problem = *problem;
    if (follower->current)
        log_warning("%s; keeping epoch %" PRIu64, problem->text, follower->current->epoch);
    else if (absent)
        log_info("%s; waiting for the leading dashboard to create it", problem->text);
    else
        log_error("%s; waiting for a usable topology", problem->text);
}

static void read_store(void *context);

static void on_read(void *context, const struct store_result *result)
{
    struct follower *follower = context;
    follower->reading = NULL;
    if (follower->changed_while_reading) {
        read_store(follower);
    } else if (result->outcome == STORE_FAILED) {
        timer_start(follower->retry, RETRY_MS);
    }

    struct error error;
    struct topology *topology = follower_examine(follower, result, &error);
    if (topology)
        follower_offer(follower, topology);
    else
        note_problem(follower, &error, result->outcome == STORE_ABSENT);
    topology_release(topology);
}

static void read_store(void *context)
{
    struct follower *follower = context;
    follower->changed_while_reading = follower->reading != NULL;
    if (!follower->reading)
        follower->reading = store_get(follower->store, on_read, follower);
}

static void on_retry(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    read_store(context);
}

struct follower *follower_new(struct store *store, follower_callback *callback, void *context)
{
    struct follower *follower = memory_new(1, sizeof(*follower));
    follower->store = store;
    follower->callback = callback;
    follower->context = context;
    follower->retry = memory_require(evtimer_new(store_base(store), on_retry, follower));
    follower->watch = store_watch_new(store, read_store, follower);
    read_store(follower);
    return follower;
}

void follower_free(struct follower *follower)
{
    store_cancel(follower->reading);
    store_watch_free(follower->watch);
    event_free(follower->retry);
    topology_release(follower->current);
    free(follower);
}

const char *follower_problem(const struct follower *follower)
{
    return follower->problem.text[0] ? follower->problem.text : NULL;
}
