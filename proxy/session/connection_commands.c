#include "proxy/session/connection_commands.h"

#include <sys/param.h>

#include "proxy/pubsub/subscribe.h"
#include "proxy/routing/job.h"
#include "proxy/routing/refusal.h"

#define WRONG_PASSWORD "WRONGPASS invalid username-password pair or user is disabled."

enum {
    QUOTED_LIMIT = 512,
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
    if (invocation->call->count > 2)
        refuse_arity(invocation->request, invocation->command);
    else if (session_gets_pushes(invocation_session(invocation)))
        subscribe_answer_ping(invocation);
    else if (invocation->call->count == 2)
        run_echo(invocation);
    else
        request_answer_with(invocation->request, "+PONG\r\n");
}

static void run_quit(const struct invocation *invocation)
{
    struct client *client = invocation_client(invocation);
    request_answer_with(invocation->request, REPLY_OK);
    client_finish(client);
}

static void run_reset(const struct invocation *invocation)
{
    struct client *client = invocation_client(invocation);
    if (session_of(client)->modes & SESSION_REPLY_OFF)
        invocation->request->muted = false;
    session_reset(invocation->station, client);
    client->trusted = !client->relay->guarded;
    request_answer_with(invocation->request, "+RESET\r\n");
}

static const char *password_of(const struct invocation *invocation)
{
    return settings_text(invocation_router(invocation)->topology->settings, SETTING_PASSWORD);
}

static bool authenticate(const struct invocation *invocation, struct slice user, struct slice guess)
{
    const char *password = password_of(invocation);
    bool is_right =
        slice_equal(user, slice_of("default")) && (!*password || slice_is_secret(guess, password));
    invocation_client(invocation)->trusted |= is_right;
    return is_right;
}

static void run_auth(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    struct request *request = invocation->request;
    struct slice user = call->count == 3 ? call->arguments[1] : slice_of("default");
    if (call->count > 3)
        request_fail(request, "ERR syntax error");
    else if (call->count == 2 && !*password_of(invocation))
        request_fail(request, "ERR AUTH <password> called without any password configured for the "
                              "default user. Are you sure your configuration is correct?");
    else if (!authenticate(invocation, user, call->arguments[call->count - 1]))
        request_fail(request, WRONG_PASSWORD);
    else
        request_answer_with(request, REPLY_OK);
}

/* Returns false after answering with an error. As in Redis, the options before that stand. */
static bool apply_hello_options(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    struct request *request = invocation->request;
    for (size_t index = 2; index < call->count; index++) {
        const struct slice *option = &call->arguments[index];
        if (slice_is_word(*option, "auth") && index + 2 < call->count) {
            if (!authenticate(invocation, option[1], option[2])) {
                request_fail(request, WRONG_PASSWORD);
                return false;
            }
            index += 2;
        } else if (slice_is_word(*option, "setname") && index + 1 < call->count) {
            if (!label_check(request, option[1], "Client names"))
                return false;
            label_set(&invocation_session(invocation)->name, option[1]);
            index++;
        } else {
            request_fail(request, "ERR Syntax error in HELLO option '%.*s'",
                         (int)MIN(option->length, QUOTED_LIMIT), option->data);
            return false;
        }
    }
    if (client_needs_password(request->client)) {
        request_fail(request,
                     "NOAUTH HELLO must be called with the client already authenticated, otherwise "
                     "the HELLO AUTH <user> <pass> option can be used to authenticate the client "
                     "and select the RESP protocol version at the same time");
        return false;
    }
    return true;
}

/* The version and the modules are a server's. Libraries cannot connect without this reply, so it
 * is given even when no server answers. */
static void describe_server(struct job *job)
{
    struct buffer_pool *pool = job_pool(job);
    struct rope *reply = job_reply(job);
    struct reply server = job_answer(job, 0);
    struct reply version = reply_field(server, "version"), modules = reply_field(server, "modules");
    int protocol = job->invocation.dialect.protocol;
    encode_aggregate(pool, reply, protocol, '%', 7);
    encode_text(pool, reply, "server");
    encode_text(pool, reply, "redis");
    encode_text(pool, reply, "version");
    encode_string(pool, reply, NULL, version.type ? version.text : slice_of("7.0.0"));
    encode_text(pool, reply, "proto");
    encode_header(pool, reply, ':', protocol);
    encode_text(pool, reply, "id");
    encode_header(pool, reply, ':', (int64_t)invocation_session(&job->invocation)->id);
    encode_text(pool, reply, "mode");
    encode_text(pool, reply, "standalone");
    encode_text(pool, reply, "role");
    encode_text(pool, reply, "master");
    encode_text(pool, reply, "modules");
    job_finish_with(job, modules.type ? modules.wire : slice_of("*0\r\n"));
}

static void run_hello(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    int64_t protocol = session->dialect.protocol;
    if (invocation->call->count > 1 &&
        !slice_to_integer(invocation->call->arguments[1], &protocol)) {
        request_fail(invocation->request, "ERR Protocol version is not an integer or out of range");
    } else if (protocol != 2 && protocol != 3) {
        request_fail(invocation->request, "NOPROTO unsupported protocol version");
    } else if (apply_hello_options(invocation)) {
        struct job *job = job_start(invocation, 0);
        session->dialect.protocol = job->invocation.dialect.protocol = (int)protocol;
        ENCODE_COMMAND(job_pool(job), job_ask(job, router_any(invocation_router(invocation)), 0, 1),
                       slice_of("HELLO"));
        job_wait(job, describe_server);
    }
}

static void run_reply(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    struct request *request = invocation->request;
    struct slice mode = invocation->call->arguments[2];
    if (slice_is_word(mode, "on")) {
        session->modes &= ~(SESSION_REPLY_OFF | SESSION_REPLY_SKIP);
    } else if (slice_is_word(mode, "off")) {
        session->modes |= SESSION_REPLY_OFF;
    } else if (slice_is_word(mode, "skip")) {
        session->modes |= session->modes & SESSION_REPLY_OFF ? 0 : SESSION_REPLY_SKIP;
    } else {
        request_fail(request, "ERR syntax error");
        return;
    }
    request->muted = !slice_is_word(mode, "on");
    request_answer_with(request, REPLY_OK);
}

static void run_whoami(const struct invocation *invocation)
{
    request_answer_with(invocation->request, "$7\r\ndefault\r\n");
}

/* The commands that change the dialect run alone, because the next ones take other connections. */
const struct handler connection_handlers[] = {
    {"acl|whoami", run_whoami, 0},
    {"auth", run_auth, HANDLER_AFTER_EXEC},
    {"client|reply", run_reply, HANDLER_AFTER_EXEC},
    {"echo", run_echo, 0},
    {"hello", run_hello, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {"ping", run_ping, HANDLER_FOR_SUBSCRIBERS},
    {"quit", run_quit, HANDLER_UNQUEUED | HANDLER_FOR_SUBSCRIBERS},
    {"reset", run_reset, HANDLER_ALONE | HANDLER_UNQUEUED | HANDLER_FOR_SUBSCRIBERS},
    {NULL, NULL, 0},
};
