#include "dashboard/membership/adoption.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/membership/interview.h"
#include "dashboard/membership/seat.h"

enum {
    REFERENCE_LIMIT = 4
};

/* The dossiers are the candidates', and then those of the cluster's masters. */
struct adoption {
    const struct dashboard *dashboard;
    struct dossier *dossiers;
    struct interview **interviews;
    size_t candidate_count, count, unfinished;
    const struct dossier *master; /* of the group that they are to be in */
    adoption_callback *callback;
    void *context;
};

static void on_interviewed(void *context)
{
    struct adoption *adoption = context;
    if (--adoption->unfinished == 0)
        adoption->callback(adoption->context);
}

static const struct dossier *invite(struct adoption *adoption, const struct topology_server *server)
{
    const struct dashboard *dashboard = adoption->dashboard;
    struct dossier *dossier = &adoption->dossiers[adoption->count];
    dossier->address = server->address;
    dossier->is_stock = server->is_stock;
    adoption->interviews[adoption->count++] = interview_start(
        store_base(dashboard->store), dashboard->dialer, dossier, on_interviewed, adoption);
    adoption->unfinished++;
    return dossier;
}

struct adoption *adoption_start(const struct dashboard *dashboard,
                                const struct topology_group *group,
                                const struct topology_server *servers, size_t count,
                                adoption_callback *callback, void *context)
{
    const struct topology *topology = dashboard->topology;
    size_t room = count + REFERENCE_LIMIT;
    struct adoption *adoption = memory_new(1, sizeof(*adoption));
    *adoption = (struct adoption){.dashboard = dashboard,
                                  .dossiers = memory_new(room, sizeof(struct dossier)),
                                  .interviews = memory_new(room, sizeof(struct interview *)),
                                  .candidate_count = count,
                                  .callback = callback,
                                  .context = context};
    for (size_t i = 0; i < count; i++)
        invite(adoption, &servers[i]);
    adoption->master = group ? invite(adoption, &group->servers[0]) : &adoption->dossiers[0];
    for (size_t i = 0; i < topology->group_count && adoption->count < room; i++) {
        if (&topology->groups[i] != group && health_view(dashboard->health, i, 0)->answering)
            invite(adoption, &topology->groups[i].servers[0]);
    }
    return adoption;
}

static bool check_unlisted(const struct adoption *adoption, const struct dossier *candidate,
                           struct error *error)
{
    struct seat seat = seat_find_run(adoption->dashboard, candidate->info.run_id);
    if (seat.group)
        return error_set(error, "it is already in group %d, as %s", seat.group->id,
                         seat.group->servers[seat.index].address.text);
    for (const struct dossier *other = adoption->dossiers; other < candidate; other++) {
        if (strcmp(other->info.run_id, candidate->info.run_id) == 0)
            return error_set(error, "it is the same server as %s; name each server once",
                             other->address.text);
    }
    return true;
}

/* By the replication id if it can, since the replica may know its master by another name. */
static bool follows(const struct dossier *replica, const struct dossier *master)
{
    const struct server_info *info = &replica->info;
    if (replica == master || info->is_master)
        return false;
    return server_info_follows(info, &master->address) ||
           (info->link_up && master->info.is_master &&
            strcmp(info->history, master->info.history) == 0);
}

static bool check_replication(const struct adoption *adoption, const struct dossier *candidate,
                              struct error *error)
{
    if (candidate->has_live_master && !follows(candidate, adoption->master))
        return error_set(
            error,
            "it is a replica of %s:%" PRId64
            "; if that master can do without it, run REPLICAOF NO ONE and FLUSHALL on it",
            candidate->info.master_host, candidate->info.master_port);
    int64_t strangers = candidate->replicas;
    for (size_t i = 0; candidate == adoption->master && i < adoption->candidate_count; i++)
        strangers -= follows(&adoption->dossiers[i], candidate);
    return strangers <= 0 ||
           error_set(error, "it has %" PRId64 " replica%s outside this cluster; detach %s first",
                     strangers, strangers == 1 ? "" : "s", strangers == 1 ? "it" : "them");
}

/* What a replica in sync holds is its master's. */
static bool check_empty(const struct adoption *adoption, const struct dossier *candidate,
                        struct error *error)
{
    if (candidate->info.link_up && follows(candidate, adoption->master))
        return true;
    if (candidate->info.keys > 0)
        return error_set(error,
                         "it holds data (%" PRId64 " key%s); empty it with FLUSHALL. If that data "
                         "is needed, and is no old copy of this cluster's, first use keyway import",
                         candidate->info.keys, candidate->info.keys == 1 ? "" : "s");
    return true;
}

static bool check_databases(const struct adoption *adoption, const struct dossier *candidate,
                            struct error *error)
{
    const struct dossier *fewest = NULL;
    for (size_t i = adoption->candidate_count; i < adoption->count; i++) {
        const struct dossier *other = &adoption->dossiers[i];
        if (other->databases > 0 && !other->is_stock &&
            (!fewest || other->databases < fewest->databases))
            fewest = other;
    }
    if (!fewest || adoption->master->databases > fewest->databases)
        fewest = adoption->master;
    return candidate->is_stock || candidate->databases >= fewest->databases ||
           error_set(error,
                     "it has %" PRId64 " databases, and %s has %" PRId64
                     "; restart it with databases %" PRId64,
                     candidate->databases, fewest->address.text, fewest->databases,
                     fewest->databases);
}

static bool check_candidate(const struct adoption *adoption, const struct dossier *candidate,
                            struct error *error)
{
    const char *owner = candidate->marker.cluster_id;
    if (candidate->fault.text[0])
        return error_set(error, "%s", candidate->fault.text);
    if (*owner && strcmp(owner, adoption->dashboard->topology->cluster_id) != 0)
        return error_set(
            error,
            "it belongs to another Keyway cluster (%s); remove it from that one, or if "
            "it has left, run ACL DELUSER " MARKER_USER " on it",
            owner);
    return check_unlisted(adoption, candidate, error) &&
           check_replication(adoption, candidate, error) &&
           check_empty(adoption, candidate, error) && check_databases(adoption, candidate, error);
}

bool adoption_check(const struct adoption *adoption, struct error *error)
{
    for (size_t i = 0; i < adoption->candidate_count; i++) {
        if (!check_candidate(adoption, &adoption->dossiers[i], error))
            return error_set(error, "cannot adopt %s: %s", adoption->dossiers[i].address.text,
                             error->text);
    }
    return true;
}

void adoption_free(struct adoption *adoption)
{
    for (size_t i = 0; i < adoption->count; i++)
        interview_free(adoption->interviews[i]);
    free(adoption->interviews);
    free(adoption->dossiers);
    free(adoption);
}
