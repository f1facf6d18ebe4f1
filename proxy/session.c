#include "proxy/session.h"

#include <limits.h>

#include "common/resp/encode.h"
#include "proxy/refusal.h"

#define OK "+OK\r\n"
#define USE_A_SCRIPT "use EVAL, which is atomic on keys that share a hash tag"

enum {
    REDIS_DATABASE_COUNT = 16
};

struct invocation {
    const struct router *router;
    struct request *request;
    struct client *client;
    const struct command *command;
    const struct call *call;
};

static void run_echo(const struct invocation *invocation)
{
    struct request *request = invocation->request;
    encode_string(request_pool(request), &request->reply, invocation->call->buffer,
                  invocation->call->arguments[1]);
    request_answer(request);
}

static void run_ping(const struct invocation *invocation)
{
    if (invocation->call->count == 1)
        request_answer_with(invocation->request, "+PONG\r\n");
    else if (invocation->call->count == 2)
        run_echo(invocation);
    else
        refuse_arity(invocation->request, invocation->command);
}

static void run_quit(const struct invocation *invocation)
{
    request_answer_with(invocation->request, OK);
    client_finish(invocation->client);
}

static void run_reset(const struct invocation *invocation)
{
    *session_of(invocation->client) = (struct session){0};
    invocation->client->trusted = !invocation->client->relay->guarded;
    request_answer_with(invocation->request, "+RESET\r\n");
}

static bool is_default_user(struct slice name)
{
    return name.length == strlen("default") && memcmp(name.data, "default", name.length) == 0;
}

static void run_auth(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    struct request *request = invocation->request;
    const char *password = settings_text(invocation->router->topology->settings, SETTING_PASSWORD);
    if (call->count > 3) {
        request_fail(request, "ERR syntax error");
    } else if (call->count == 2 && !*password) {
        request_fail(request, "ERR AUTH <password> called without any password configured for the "
                              "default user. Are you sure your configuration is correct?");
    } else if ((call->count == 3 && !is_default_user(call->arguments[1])) ||
               (*password && !slice_is_secret(call->arguments[call->count - 1], password))) {
        request_fail(request, "WRONGPASS invalid username-password pair or user is disabled.");
    } else {
        invocation->client->trusted = true;
        request_answer_with(request, OK);
    }
}

static void run_select(const struct invocation *invocation)
{
    struct request *request = invocation->request;
    int64_t database;
    if (!slice_to_integer(invocation->call->arguments[1], &database)) {
        request_fail(request, "ERR value is not an integer or out of range");
    } else if (database < INT_MIN || database > INT_MAX) {
        request_fail(request, "ERR value is out of range, value must between %d and %d", INT_MIN,
                     INT_MAX);
    } else if (database < 0 || database >= REDIS_DATABASE_COUNT) {
        request_fail(request, "ERR DB index is out of range");
    } else if (database > 0) {
        session_of(invocation->client)->in_refused_database = true;
        request_fail(request, "ERR the proxy serves database 0 only: SELECT 0, and keep sets of "
                              "keys apart with a prefix");
    } else {
        session_of(invocation->client)->in_refused_database = false;
        request_answer_with(request, OK);
    }
}

static void run_hello(const struct invocation *invocation)
{
    int64_t version;
    if (invocation->call->count > 1 && slice_to_integer(invocation->call->arguments[1], &version) &&
        version != 2)
        request_fail(invocation->request,
                     "NOPROTO unsupported protocol version; set the client to use RESP2");
    else
        refuse_command(invocation->request, invocation->command,
                       "connections speak RESP2 without it, and AUTH takes the password");
}

static void run_multi(const struct invocation *invocation)
{
    session_of(invocation->client)->in_refused_transaction = true;
    refuse_command(invocation->request, invocation->command,
                   "nothing will run until EXEC or DISCARD; send a pipeline without a "
                   "transaction, or " USE_A_SCRIPT);
}

/* Returns whether there was one. */
static bool leave_transaction(struct client *client)
{
    bool was_in = session_of(client)->in_refused_transaction;
    session_of(client)->in_refused_transaction = false;
    return was_in;
}

static void run_exec(const struct invocation *invocation)
{
    if (leave_transaction(invocation->client))
        request_fail(invocation->request,
                     "EXECABORT Transaction discarded because of previous errors.");
    else
        request_fail(invocation->request, "ERR EXEC without MULTI");
}

static void run_discard(const struct invocation *invocation)
{
    if (leave_transaction(invocation->client))
        request_answer_with(invocation->request, OK);
    else
        request_fail(invocation->request, "ERR DISCARD without MULTI");
}

static void run_watch(const struct invocation *invocation)
{
    refuse_command(invocation->request, invocation->command, USE_A_SCRIPT);
}

static void run_unwatch(const struct invocation *invocation)
{
    request_answer_with(invocation->request, OK);
}

static const struct handler {
    const char *name;
    void (*run)(const struct invocation *invocation);
    bool ends_transaction;
} handlers[] = {
    {"ping", run_ping, false},      {"echo", run_echo, false},   {"auth", run_auth, false},
    {"select", run_select, false},  {"hello", run_hello, false}, {"quit", run_quit, true},
    {"reset", run_reset, true},     {"multi", run_multi, false}, {"exec", run_exec, true},
    {"discard", run_discard, true}, {"watch", run_watch, false}, {"unwatch", run_unwatch, false},
};

static const struct handler *find_handler(const struct command *command)
{
    for (size_t index = 0; index < ARRAY_LENGTH(handlers); index++)
        if (strcmp(handlers[index].name, command->name) == 0)
            return &handlers[index];
    return NULL;
}

void session_run(const struct router *router, struct request *request,
                 const struct command *command, const struct call *call)
{
    const struct handler *handler = find_handler(command);
    if (session_of(request->client)->in_refused_transaction &&
        !(handler && handler->ends_transaction))
        request_fail(request, "ERR not run, because the MULTI before it was refused; send DISCARD");
    else if (handler)
        handler->run(&(struct invocation){router, request, request->client, command, call});
    else if (session_of(request->client)->in_refused_database)
        request_fail(request,
                     "ERR not run, because the SELECT before it was refused; send SELECT 0");
    else
        refuse_command(request, command,
                       "clients share its connections to the servers; leave the command out");
}
