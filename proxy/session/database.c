#include "proxy/session/database.h"

#include <limits.h>
#include <sys/param.h>

#include "proxy/routing/handlers.h"

struct verification {
    int database;
    database_callback *conclude;
};

bool database_read(struct request *request, struct slice text, int *database)
{
    int64_t number;
    if (!slice_to_integer(text, &number)) {
        request_fail(request, "ERR value is not an integer or out of range");
    } else if (number < INT_MIN || number > INT_MAX) {
        request_fail(request, "ERR value is out of range, value must between %d and %d", INT_MIN,
                     INT_MAX);
    } else if (number < 0) {
        request_fail(request, DATABASE_OUT_OF_RANGE);
    } else {
        *database = (int)number;
        return true;
    }
    return false;
}

static void on_verdict(struct job *job)
{
    const struct verification *verification = job->state;
    struct station *station = job->invocation.station;
    struct reply answer = reply_at(reply_at(job_answers(job, 0), 3).elements, 0);
    enum database_verdict verdict = answer.type ? DATABASE_MISSING : DATABASE_UNKNOWN;
    if (answer.type == '+') {
        verdict = DATABASE_EXISTS;
        station->highest_database = MAX(station->highest_database, verification->database);
    }
    verification->conclude(job, verification->database, verdict);
}

static bool would_be_on_stock(const struct router *router, int database)
{
    if (database == 0 || !router->has_stock)
        return false;
    return router_is_sharded(router, database) ||
           router_is_on_stock(router, slot_of_database(database));
}

void database_refuse(struct job *job, int database, enum database_verdict verdict)
{
    if (verdict == DATABASE_ON_STOCK)
        job_fail(job, ROUTER_STOCK_DATABASE, database);
    else
        job_fail(job, DATABASE_UNKNOWN_ERROR, database);
}

void database_verify(const struct invocation *invocation, int database, database_callback *conclude)
{
    struct job *job = job_start(invocation, sizeof(struct verification));
    const struct router *router = invocation_router(invocation);
    if (would_be_on_stock(router, database)) {
        conclude(job, database, DATABASE_ON_STOCK);
        return;
    }
    if (database <= invocation->station->highest_database) {
        conclude(job, database, DATABASE_EXISTS);
        return;
    }
    *(struct verification *)job->state = (struct verification){database, conclude};
    client_hold(invocation_client(invocation));
    /* The transaction leaves the shared connection as it was, whatever the answer. */
    struct buffer_pool *pool = job_pool(job);
    size_t group =
        router->has_stock ? router_owner(router, slot_of_database(database)) : router_any(router);
    struct rope *question = job_ask(job, group, 0, 4);
    ENCODE_COMMAND(pool, question, slice_of("MULTI"));
    encode_header(pool, question, '*', 2);
    encode_text(pool, question, "SELECT");
    encode_decimal(pool, question, database);
    ENCODE_COMMAND(pool, question, slice_of("SELECT"), slice_of("0"));
    ENCODE_COMMAND(pool, question, slice_of("EXEC"));
    job_wait(job, on_verdict);
}

/* A client may have pipelined commands for the new database, FLUSHDB perhaps. They must not run on
 * the old one just because a server was away. */
static void conclude_select(struct job *job, int database, enum database_verdict verdict)
{
    struct client *client = invocation_client(&job->invocation);
    if (verdict == DATABASE_MISSING) {
        job_fail(job, DATABASE_OUT_OF_RANGE);
    } else if (verdict == DATABASE_ON_STOCK) {
        database_refuse(job, database, verdict);
    } else if (verdict == DATABASE_EXISTS || database < DATABASE_USUAL_COUNT) {
        session_of(client)->dialect.database = database;
        job_finish_with(job, slice_of(REPLY_OK));
    } else {
        database_refuse(job, database, verdict);
        client_finish(client);
    }
}

static void run_select(const struct invocation *invocation)
{
    int database;
    if (!database_read(invocation->request, invocation->call->arguments[1], &database))
        return;
    /* In a transaction it was verified when it was queued, and EXEC applies it. */
    if (!invocation->batches)
        database_verify(invocation, database, conclude_select);
    else if (database == invocation->dialect.database)
        request_answer_with(invocation->request, REPLY_OK);
    else
        request_fail(invocation->request, DATABASE_OUT_OF_RANGE);
}

/* It runs alone because the next commands take other connections. */
const struct handler select_handlers[] = {
    {"select", run_select, HANDLER_ALONE},
    {NULL, NULL, 0},
};

bool database_is_select(const struct command *command)
{
    return handler_of(command) == &select_handlers[0];
}
