#include "dashboard/api/parting.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "dashboard/membership/dismissal.h"
#include "dashboard/membership/expulsion.h"
#include "dashboard/membership/mission.h"

struct parting {
    struct amendment *amendment;
    struct expulsion leavers; /* in proxied mode, only its list is used */
    size_t unfinished;
};

static void warn(const struct parting *parting, const char *text)
{
    log_warning("%s", text);
    json_array_append_new(json_object_get(parting->amendment->answer, "warnings"),
                          exchange_json_text(text));
}

static void on_dismissed(void *context, const struct address *address, const char *failure)
{
    struct parting *parting = context;
    if (failure) {
        struct error warning;
        error_format(&warning,
                     "%s is removed, but may still replicate and have this cluster's marker: %s",
                     address->text, failure);
        warn(parting, warning.text);
    }
    if (--parting->unfinished == 0)
        amendment_answer(parting->amendment);
}

static void free_dismissal(void *dismissal)
{
    dismissal_free(dismissal);
}

static void dismiss_replicas(struct amendment *amendment)
{
    struct exchange *exchange = amendment->exchange;
    struct parting *parting = amendment->sequel_state;
    for (size_t i = parting->leavers.has_master; i < parting->leavers.count; i++) {
        exchange_own(exchange,
                     dismissal_start(exchange->dashboard, &parting->leavers.servers[i].address,
                                     on_dismissed, parting),
                     free_dismissal);
        parting->unfinished++;
    }
    if (parting->unfinished == 0)
        amendment_answer(amendment);
}

static bool expel(void *parting, const struct halt *halt, struct error *error)
{
    return expulsion_run(&((struct parting *)parting)->leavers, halt, error);
}

/* After a failure the mirror lists the servers again. */
static void on_expelled(void *context, const char *failure)
{
    const struct parting *parting = context;
    if (failure) {
        exchange_fail(parting->amendment->exchange, HTTP_CONFLICT, "%s", failure);
        return;
    }
    for (size_t i = 0; i < parting->leavers.warning_count; i++)
        warn(parting, parting->leavers.warnings[i].text);
    json_object_set_new(parting->amendment->answer, "reset", json_true());
    amendment_answer(parting->amendment);
}

/* The mirror copies only what it hears after the edit, so it is paused in time. */
static void expel_nodes(struct amendment *amendment)
{
    struct exchange *exchange = amendment->exchange;
    struct parting *parting = amendment->sequel_state;
    exchange_pause_mirror(exchange);
    parting->leavers.topology = topology_retain(exchange->dashboard->topology);
    exchange_own(exchange,
                 mission_start(store_base(exchange->dashboard->store), expel, on_expelled, parting),
                 mission_free);
}

static void free_parting(void *context)
{
    struct parting *parting = context;
    topology_release(parting->leavers.topology);
    free(parting->leavers.servers);
    free(parting);
}

void parting_arrange(struct amendment *amendment, const struct topology_server *servers,
                     size_t count, bool has_master)
{
    struct parting *parting = memory_new(1, sizeof(*parting));
    parting->amendment = amendment;
    parting->leavers.servers = memory_new(count, sizeof(*servers));
    parting->leavers.count = count;
    parting->leavers.has_master = has_master;
    exchange_own(amendment->exchange, parting, free_parting);
    json_t *removed = memory_require(json_array());
    for (size_t i = 0; i < count; i++) {
        parting->leavers.servers[i] = servers[i];
        json_array_append_new(removed, json_string(servers[i].address.text));
    }
    json_object_set_new(amendment->answer, "removed", removed);
    json_object_set_new(amendment->answer, "warnings", json_array());
    amendment->sequel_state = parting;
    amendment->sequel =
        count > 0 && amendment->draft->mode == TOPOLOGY_NATIVE ? expel_nodes : dismiss_replicas;
}
