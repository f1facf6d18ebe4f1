#include "dashboard/membership/dismissal.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/timer.h"
#include "dashboard/membership/interview.h"
#include "dashboard/membership/seat.h"

enum {
    LIMIT_MS = 8000
};

struct dismissal {
    const struct dashboard *dashboard;
    struct dossier dossier;
    struct interview *interview;
    struct authority_dial *dial;
    struct inquiry *inquiry;
    struct event *timer;
    bool detached;
    dismissal_callback *callback;
    void *context;
};

static void halt(struct dismissal *dismissal)
{
    interview_free(dismissal->interview);
    if (dismissal->dial)
        authority_cancel(dismissal->dial);
    inquiry_free(dismissal->inquiry);
    dismissal->interview = NULL;
    dismissal->dial = NULL;
    dismissal->inquiry = NULL;
    event_del(dismissal->timer);
}

static void finish(struct dismissal *dismissal, const char *failure)
{
    struct error copy;
    error_format(&copy, "%s", failure ? failure : "");
    halt(dismissal);
    dismissal->callback(dismissal->context, &dismissal->dossier.address,
                        failure ? copy.text : NULL);
}

/* The address may be another name of a server that is still listed, or have been added again. */
static bool check_still_wanted(const struct dismissal *dismissal, struct error *error)
{
    const struct dashboard *dashboard = dismissal->dashboard;
    const struct dossier *dossier = &dismissal->dossier;
    const char *owner = dossier->marker.cluster_id;
    if (!dashboard->leading)
        return error_set(error, "this dashboard has lost the lead");
    if (!dossier->info.run_id[0])
        return error_set(error, "%s", dossier->fault.text);
    if (*owner && strcmp(owner, dashboard->topology->cluster_id) != 0)
        return error_set(error, "it belongs to another Keyway cluster");
    struct seat seat = seat_find(dashboard->topology, &dossier->address);
    if (!seat.group)
        seat = seat_find_run(dashboard, dossier->info.run_id);
    return !seat.group || error_set(error, "it is in group %d as %s", seat.group->id,
                                    seat.group->servers[seat.index].address.text);
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct dismissal *dismissal = context;
    struct error error;
    if (!reply || dismissal->detached) {
        finish(dismissal, failure);
    } else if (!check_still_wanted(dismissal, &error)) {
        finish(dismissal, error.text);
    } else {
        dismissal->detached = true;
        inquiry_ask(dismissal->inquiry, "ACL DELUSER " MARKER_USER);
    }
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct dismissal *dismissal = context;
    dismissal->dial = NULL;
    if (socket < 0) {
        finish(dismissal, failure);
        return;
    }
    dismissal->inquiry =
        inquiry_adopt(store_base(dismissal->dashboard->store), socket, on_reply, dismissal);
    struct error error;
    if (check_still_wanted(dismissal, &error))
        inquiry_ask(dismissal->inquiry, "REPLICAOF NO ONE");
    else
        finish(dismissal, error.text);
}

static void on_interviewed(void *context)
{
    struct dismissal *dismissal = context;
    struct error error;
    if (check_still_wanted(dismissal, &error))
        dismissal->dial = authority_dial(dismissal->dashboard->authority,
                                         &dismissal->dossier.address, on_dialed, dismissal);
    else
        finish(dismissal, error.text);
}

static void on_late(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    finish(context, "it does not answer in time");
}

struct dismissal *dismissal_start(const struct dashboard *dashboard, const struct address *address,
                                  dismissal_callback *callback, void *context)
{
    struct event_base *base = store_base(dashboard->store);
    struct dismissal *dismissal = memory_new(1, sizeof(*dismissal));
    dismissal->dashboard = dashboard;
    dismissal->dossier.address = *address;
    dismissal->callback = callback;
    dismissal->context = context;
    dismissal->timer = memory_require(evtimer_new(base, on_late, dismissal));
    timer_start(dismissal->timer, LIMIT_MS);
    dismissal->interview =
        interview_start(base, dashboard->dialer, &dismissal->dossier, on_interviewed, dismissal);
    return dismissal;
}

void dismissal_free(struct dismissal *dismissal)
{
    halt(dismissal);
    event_free(dismissal->timer);
    free(dismissal);
}
