#include "proxy/blocking/blocking.h"

#include "proxy/routing/job.h"
#include "proxy/routing/refusal.h"

/* It is answered when its tour is over and, if that found a wait, the server has ended that. */
struct unblocking {
    uint64_t id;
    enum blocking_ending ending;
    struct job *job;
    struct mailbox *home;
    struct letter outcome;
    bool was_blocked, was_in_time; /* set by the blocked client's worker */
    bool has_toured, has_outcome;
};

static void end_early(struct blocking *blocking, enum blocking_ending ending)
{
    blocking->ending = ending;
    blocking->interrupt(blocking);
}

static void on_unwanted(struct client_wait *wait)
{
    struct blocking *blocking = CONTAINER_OF(wait, struct blocking, wait);
    end_early(blocking,
              blocking->request->client->input_ended ? BLOCKING_UNWANTED : BLOCKING_TIMES_OUT);
}

void blocking_begin(struct blocking *blocking, const struct invocation *invocation,
                    void (*interrupt)(struct blocking *blocking))
{
    struct client *client = invocation_client(invocation);
    *blocking = (struct blocking){
        .wait.unwanted = on_unwanted, .request = invocation->request, .interrupt = interrupt};
    session_of(client)->blocking = blocking;
    client_hold(client);
    client_set_wait(client, &blocking->wait);
}

void blocking_end(struct blocking *blocking, bool in_vain)
{
    struct request *request = blocking->request;
    struct client *client = request->client;
    session_of(client)->blocking = NULL;
    client_set_wait(client, NULL);
    if (blocking->unblocking) {
        blocking->unblocking->was_in_time = in_vain;
        mailbox_post(blocking->unblocking->home, &blocking->unblocking->outcome);
    }
    if (in_vain && blocking->ending == BLOCKING_UNWANTED) {
        request->muted = true;
        client_finish(client);
    }
    if (in_vain && blocking->ending == BLOCKING_FAILS)
        request_fail(request, "UNBLOCKED client unblocked via CLIENT UNBLOCK");
    else
        request_answer(request);
}

static void unblock_here(struct station *station, struct job *job)
{
    struct unblocking *unblocking = job->state;
    struct client *client = session_find(station, unblocking->id);
    struct blocking *blocking = client ? session_of(client)->blocking : NULL;
    if (blocking && blocking->ending == BLOCKING_GOES_ON) {
        unblocking->was_blocked = true;
        blocking->unblocking = unblocking;
        end_early(blocking, unblocking->ending);
    }
}

static void report_unblocking(struct job *job)
{
    struct unblocking *unblocking = job->state;
    unblocking->has_toured = true;
    if (unblocking->was_blocked && !unblocking->has_outcome) {
        job_pause(job, report_unblocking);
        return;
    }
    encode_header(job_pool(job), job_reply(job), ':', unblocking->was_in_time);
    job_finish(job);
}

static void on_outcome(struct station *station, struct letter *letter)
{
    (void)station;
    struct unblocking *unblocking = CONTAINER_OF(letter, struct unblocking, outcome);
    unblocking->has_outcome = true;
    if (unblocking->has_toured)
        job_resume(unblocking->job);
}

static void run_unblock(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    bool fails = call->count == 4 && slice_is_word(call->arguments[3], "error");
    int64_t id;
    if (call->count > 4) {
        refuse_subcommand_syntax(invocation->request, invocation->command, call);
    } else if (call->count == 4 && !fails && !slice_is_word(call->arguments[3], "timeout")) {
        request_fail(invocation->request, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
    } else if (!slice_to_integer(call->arguments[2], &id)) {
        request_fail(invocation->request, "ERR value is not an integer or out of range");
    } else {
        struct job *job = job_start(invocation, sizeof(struct unblocking));
        *(struct unblocking *)job->state =
            (struct unblocking){.id = id,
                                .ending = fails ? BLOCKING_FAILS : BLOCKING_TIMES_OUT,
                                .job = job,
                                .home = invocation->station->mailbox,
                                .outcome.open = on_outcome};
        job->is_vital = true;
        client_hold(invocation_client(invocation));
        job_tour(job, unblock_here, report_unblocking);
    }
}

const struct handler blocking_handlers[] = {
    {"client|unblock", run_unblock, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
