/* A job's wait for the hub. */
#include "proxy/pubsub/hub.h"

#include "proxy/pubsub/foresight.h"

/* Invalidations may be redirected to a client from any worker, so its waits go round them all. */
struct round {
    struct letter letter;
    struct job *job;
    enum hub_goal goal;
    size_t worker; /* that it has come to */
};

static void on_unwanted(struct client_wait *wait)
{
    (void)wait;
}

static void on_job_reached(void *context)
{
    struct job *job = context;
    client_set_wait(invocation_client(&job->invocation), NULL);
    job_resume(job);
}

static void on_round_letter(struct station *station, struct letter *letter);

static void pass_round_on(void *context)
{
    struct round *round = context;
    const struct commons *commons = round->job->invocation.station->commons;
    round->worker = (round->worker + 1) % commons->worker_count;
    round->letter.open = on_round_letter;
    mailbox_post(commons->mailboxes[round->worker], &round->letter);
}

static void on_round_letter(struct station *station, struct letter *letter)
{
    struct round *round = CONTAINER_OF(letter, struct round, letter);
    struct job *job = round->job;
    if (station != job->invocation.station) {
        hub_wait(station->hub, HUB_CAUGHT_UP, pass_round_on, round);
        return;
    }
    enum hub_goal goal = round->goal;
    free(round);
    hub_wait(station->hub, goal, on_job_reached, job);
}

void hub_wait_in_job(struct job *job, enum hub_goal goal, job_step *next)
{
    /* This wait ends by itself soon enough. */
    static struct client_wait brief = {on_unwanted, foresight_look};
    struct client *client = invocation_client(&job->invocation);
    client_hold(client);
    if (!request_is_part(job->invocation.request)) {
        client_set_wait(client, &brief);
        foresight_look(client);
    }
    job_pause(job, next);
    struct station *station = job->invocation.station;
    if (!session_of(client)->is_redirect_target) {
        hub_wait(station->hub, goal, on_job_reached, job);
        return;
    }
    struct round *round = memory_new(1, sizeof(*round));
    *round = (struct round){.job = job, .goal = goal, .worker = station->index};
    pass_round_on(round);
}
