#include "proxy/catalogue/config_commands.h"

#include <sys/param.h>

#include "proxy/catalogue/change.h"
#include "proxy/catalogue/data_settings.h"
#include "proxy/catalogue/notes.h"

enum {
    FIRST_NAME = 2,
    QUOTED_LIMIT = 512,
};

/* The index of the first name that is not of a data setting, or 0. */
static size_t find_other_name(const struct call *call)
{
    for (size_t index = FIRST_NAME; index < call->count; index += 2)
        if (!data_setting_find(call->arguments[index]))
            return index;
    return 0;
}

static void note_names(struct job *job, size_t group)
{
    for (size_t index = FIRST_NAME; index < job->call.count; index += 2)
        notes_encode_add(job_pool(job), change_ask(job, group), change_topology(job), NOTE_SETTINGS,
                         slice_of(data_setting_find(job->call.arguments[index])));
}

static void read_values(struct job *job, struct rope *rope)
{
    encode_header(job_pool(job), rope, '*',
                  (int64_t)(FIRST_NAME + (job->call.count - FIRST_NAME) / 2));
    encode_text(job_pool(job), rope, "CONFIG");
    encode_text(job_pool(job), rope, "GET");
    for (size_t index = FIRST_NAME; index < job->call.count; index += 2)
        encode_text(job_pool(job), rope, data_setting_find(job->call.arguments[index]));
}

static void repair_values(struct job *job, size_t group, const struct change_comparison *comparison)
{
    for (size_t index = FIRST_NAME; index < job->call.count; index += 2) {
        const char *name = data_setting_find(job->call.arguments[index]);
        struct reply wanted = reply_field(comparison->wanted, name);
        if (wanted.type && !slice_equal(wanted.wire, reply_field(comparison->held, name).wire))
            ENCODE_COMMAND(job_pool(job), change_ask(job, group), slice_of("CONFIG"),
                           slice_of("SET"), slice_of(name), wanted.text);
    }
}

static const char *remedy_for(struct slice name)
{
    if (slice_is_word(name, "requirepass"))
        return "use `keyway config set password VALUE`";
    if (slice_is_word(name, "maxclients"))
        return "change the proxy's max-clients setting";
    return "put it in the servers' redis.conf, or send it to each server that `keyway status` "
           "lists";
}

static void on_name_looked_up(struct job *job)
{
    if (job_passes_on_error(job, 0))
        return;
    struct slice name = job->call.arguments[find_other_name(&job->call)];
    int length = (int)MIN(name.length, QUOTED_LIMIT);
    /* A server repeats a name as it was written, which it never does for a pattern. */
    struct reply first = reply_at(job_answer(job, 0).elements, 0);
    if (first.type && slice_equal(first.text, name))
        job_fail(job,
                 "ERR the proxy does not support CONFIG SET of '%.*s', which is not a setting "
                 "about data, and has changed nothing: %s",
                 length, name.data, remedy_for(name));
    else
        job_fail(job, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'", length,
                 name.data);
}

static void run_set(const struct invocation *invocation)
{
    static const struct change_rules rules = {
        .note = note_names, .read = read_values, .repair = repair_values};
    const struct call *call = invocation->call;
    size_t other = find_other_name(call);
    if (call->count % 2 != 0) {
        request_fail(invocation->request, "ERR syntax error");
    } else if (other == 0) {
        change_run(invocation, &rules);
    } else {
        struct job *job = job_start(invocation, 0);
        ENCODE_COMMAND(job_pool(job), change_ask(job, router_any(invocation_router(invocation))),
                       slice_of("CONFIG"), slice_of("GET"), call->arguments[other]);
        job_wait(job, on_name_looked_up);
    }
}

/* By the ending, so as to cover the settings of modules and of newer servers. */
static bool is_secret(struct slice name)
{
    static const char *const endings[] = {"pass", "password", "auth", "secret", "token"};
    for (size_t index = 0; index < ARRAY_LENGTH(endings); index++) {
        size_t length = strlen(endings[index]);
        if (name.length >= length &&
            slice_is_word((struct slice){name.data + name.length - length, length}, endings[index]))
            return true;
    }
    return false;
}

static void on_settings(struct job *job)
{
    struct reply answer = job_answer(job, 0), name, value;
    if ((answer.type != '*' && answer.type != '%') || answer.number % 2 != 0) {
        if (!job_passes_on_error(job, 0))
            job_fail(job, JOB_ODD_REPLY);
        return;
    }
    const struct settings *own = job->invocation.station->commons->settings;
    struct buffer_pool *pool = job_pool(job);
    struct rope *reply = job_reply(job);
    encode_aggregate(pool, reply, job->invocation.dialect.protocol, '%', answer.number / 2);
    while (reply_next(&answer.elements, &name) && reply_next(&answer.elements, &value)) {
        rope_copy(pool, reply, name.wire);
        if (is_secret(name.text))
            encode_text(pool, reply, "");
        else if (slice_is_word(name.text, "cluster-enabled"))
            encode_text(pool, reply, "no");
        else if (slice_is_word(name.text, "port"))
            encode_decimal(pool, reply, settings_number(own, SETTING_PROXY_PORT));
        else if (slice_is_word(name.text, "maxclients"))
            encode_decimal(pool, reply, settings_number(own, SETTING_MAX_CLIENTS));
        else
            rope_copy(pool, reply, value.wire);
    }
    job_finish(job);
}

static void run_get(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    job_ask_call(job, router_any(invocation_router(invocation)));
    job_wait(job, on_settings);
}

const struct handler config_handlers[] = {
    {"config|set", run_set, 0},
    {"config|get", run_get, 0},
    {NULL, NULL, 0},
};
