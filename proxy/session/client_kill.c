/* CLIENT KILL, over the clients of every worker. */
#include "proxy/session/client_commands.h"

#include "proxy/routing/job.h"

struct purge {
    struct client_filter filter;
    uint64_t caller;
    uint64_t newest; /* the tour takes time, and must spare those who connect meanwhile */

    int64_t killed;
    bool kills_caller;
};

static void purge_station(struct station *station, struct job *job)
{
    struct purge *purge = job->state;
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        uint64_t id = session_of(client)->id;
        if (id > purge->newest || !client_has_type(client, purge->filter.type) ||
            !client_filter_matches(&purge->filter, client->connection.socket, id,
                                   id == purge->caller))
            continue;
        purge->killed++;
        if (id == purge->caller)
            purge->kills_caller = true;
        else
            client_close(client);
    }
}

static void conclude_kill(struct job *job)
{
    const struct purge *purge = job->state;
    if (purge->kills_caller)
        client_finish(invocation_client(&job->invocation));
    if (!purge->filter.is_old_form) {
        encode_header(job_pool(job), job_reply(job), ':', purge->killed);
        job_finish(job);
    } else if (purge->killed > 0) {
        job_finish_with(job, slice_of(REPLY_OK));
    } else {
        job_fail(job, "ERR No such client");
    }
}

static void run_kill(const struct invocation *invocation)
{
    struct purge purge = {.caller = invocation_session(invocation)->id,
                          .newest = invocation->station->commons->last_client_id};
    if (!client_filter_read(&purge.filter, invocation->request, invocation->call))
        return;
    struct job *job = job_start(invocation, sizeof(purge));
    *(struct purge *)job->state = purge;
    client_hold(invocation_client(invocation));
    job_tour(job, purge_station, conclude_kill);
}

const struct handler client_kill_handlers[] = {
    {"client|kill", run_kill, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
