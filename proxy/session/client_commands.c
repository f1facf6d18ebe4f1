#include "proxy/session/client_commands.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "proxy/routing/refusal.h"
#include "proxy/session/connection_commands.h"

enum {
    QUOTED_LIMIT = 512,
};

bool client_has_type(struct client *client, enum client_type type)
{
    enum client_type own =
        session_of(client)->modes & SESSION_SUBSCRIBED ? CLIENT_TYPE_PUBSUB : CLIENT_TYPE_NORMAL;
    return client->state <= CLIENT_FINISHING && (type == CLIENT_TYPE_ANY || type == own);
}

static void run_id(const struct invocation *invocation)
{
    encode_header(invocation_pool(invocation), &invocation->request->reply, ':',
                  (int64_t)invocation_session(invocation)->id);
    request_answer(invocation->request);
}

static void run_getname(const struct invocation *invocation)
{
    struct request *request = invocation->request;
    const char *name = invocation_session(invocation)->name;
    if (name)
        encode_text(request_pool(request), &request->reply, name);
    else
        encode_null(request_pool(request), &request->reply, invocation->dialect.protocol, '$');
    request_answer(request);
}

static void set_label(struct request *request, char **label, struct slice text, const char *what)
{
    if (!label_check(request, text, what))
        return;
    label_set(label, text);
    request_answer_with(request, REPLY_OK);
}

static void run_setname(const struct invocation *invocation)
{
    set_label(invocation->request, &invocation_session(invocation)->name,
              invocation->call->arguments[2], "Client names");
}

static void run_setinfo(const struct invocation *invocation)
{
    struct request *request = invocation->request;
    struct session *session = invocation_session(invocation);
    struct slice option = invocation->call->arguments[2], text = invocation->call->arguments[3];
    if (slice_is_word(option, "lib-name"))
        set_label(request, &session->library_name, text, "lib-name");
    else if (slice_is_word(option, "lib-ver"))
        set_label(request, &session->library_version, text, "lib-ver");
    else
        request_fail(request, "ERR Unrecognized option '%.*s'",
                     (int)MIN(option.length, QUOTED_LIMIT), option.data);
}

/* The proxy never evicts clients, so only the flag in CLIENT LIST changes. */
static void run_no_evict(const struct invocation *invocation)
{
    struct slice word = invocation->call->arguments[2];
    if (!slice_is_word(word, "on") && !slice_is_word(word, "off")) {
        request_fail(invocation->request, "ERR syntax error");
        return;
    }
    invocation_session(invocation)->no_evict = slice_is_word(word, "on");
    request_answer_with(invocation->request, REPLY_OK);
}

static void run_pause(const struct invocation *invocation)
{
    refuse_command(invocation->request, invocation->command,
                   "it could not hold the clients of other proxies; send it to each server, which "
                   "`keyway status` lists, for less than server-timeout-ms");
}

static void run_unpause(const struct invocation *invocation)
{
    request_answer_with(invocation->request, REPLY_OK);
}

/* In a transaction, GETNAME must keep its place among the SETNAMEs. */
const struct handler client_handlers[] = {
    {"client|getname", run_getname, HANDLER_AFTER_EXEC},
    {"client|id", run_id, 0},
    {"client|no-evict", run_no_evict, HANDLER_AFTER_EXEC},
    {"client|pause", run_pause, 0},
    {"client|setinfo", run_setinfo, HANDLER_AFTER_EXEC},
    {"client|setname", run_setname, HANDLER_AFTER_EXEC},
    {"client|unpause", run_unpause, 0},
    {NULL, NULL, 0},
};
