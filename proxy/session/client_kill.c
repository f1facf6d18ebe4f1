/* CLIENT KILL, over the clients of every worker. */
#include "proxy/session/client_commands.h"

#include <sys/param.h>

#include "common/net/socket.h"
#include "proxy/routing/job.h"

enum {
    QUOTED_LIMIT = 512,
};

struct address_filter {
    bool is_set;
    size_t length; /* may be more than `text` holds, and then nothing matches */
    char text[ADDRESS_TEXT_SIZE];
};

struct purge {
    int64_t id; /* 0 for any */
    enum client_type type;
    struct address_filter peer, local;
    bool spares_caller;
    uint64_t caller;
    uint64_t newest; /* the tour takes time, and must spare those who connect meanwhile */

    int64_t killed;
    bool kills_caller;
};

static void set_address(struct address_filter *filter, struct slice text)
{
    filter->is_set = true;
    filter->length = text.length;
    memcpy(filter->text, text.data, MIN(text.length, sizeof(filter->text)));
}

static bool has_address(const struct address_filter *filter, struct address (*find)(int socket),
                        const struct client *client)
{
    if (!filter->is_set)
        return true;
    struct address address = find(client->connection.socket);
    return slice_equal(slice_of(address.text), (struct slice){filter->text, filter->length});
}

/* Returns false after answering with an error. */
static bool read_filter(struct request *request, struct slice name, struct slice value,
                        struct purge *purge)
{
    if (slice_is_word(name, "id")) {
        if (slice_to_integer(value, &purge->id) && purge->id > 0)
            return true;
        request_fail(request, "ERR client-id should be greater than 0");
        return false;
    }
    if (slice_is_word(name, "user")) {
        if (slice_equal(value, slice_of("default")))
            return true;
        request_fail(request, "ERR No such user '%.*s'", (int)MIN(value.length, QUOTED_LIMIT),
                     value.data);
        return false;
    }
    if (slice_is_word(name, "type"))
        return client_read_type(request, value, &purge->type);
    if (slice_is_word(name, "addr")) {
        set_address(&purge->peer, value);
    } else if (slice_is_word(name, "laddr")) {
        set_address(&purge->local, value);
    } else if (slice_is_word(name, "skipme") &&
               (slice_is_word(value, "yes") || slice_is_word(value, "no"))) {
        purge->spares_caller = slice_is_word(value, "yes");
    } else {
        request_fail(request, "ERR syntax error");
        return false;
    }
    return true;
}

static bool is_old_form(const struct call *call)
{
    return call->count == 3;
}

static bool read_filters(struct request *request, const struct call *call, struct purge *purge)
{
    if (is_old_form(call)) {
        set_address(&purge->peer, call->arguments[2]);
        return true;
    }
    purge->spares_caller = true;
    for (size_t index = 2; index + 1 < call->count; index += 2)
        if (!read_filter(request, call->arguments[index], call->arguments[index + 1], purge))
            return false;
    if (call->count % 2 == 0)
        return true;
    request_fail(request, "ERR syntax error");
    return false;
}

static void purge_station(struct station *station, struct job *job)
{
    struct purge *purge = job->state;
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        uint64_t id = session_of(client)->id;
        if (id > purge->newest || (purge->id != 0 && id != (uint64_t)purge->id) ||
            (purge->spares_caller && id == purge->caller) ||
            !client_has_type(client, purge->type) ||
            !has_address(&purge->peer, socket_peer, client) ||
            !has_address(&purge->local, socket_local, client))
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
    if (!is_old_form(job->invocation.call)) {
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
    if (!read_filters(invocation->request, invocation->call, &purge))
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
