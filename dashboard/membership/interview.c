#include "dashboard/membership/interview.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/timer.h"
#include "dashboard/health/probe.h"
#include "dashboard/servers/listing.h"

enum {
    LIMIT_MS = 4000,
    REPLY_LIMIT = 8 * MIB,
    OLDEST_MAJOR_VERSION = 7,
};

struct interview {
    struct dossier *dossier;
    struct inquiry *inquiry;
    struct event *timer;
    size_t question;
    interview_callback *callback;
    void *context;
};

static bool read_info(struct dossier *dossier, const redisReply *reply)
{
    struct slice info = inquiry_text(reply), version = listing_field(info, "redis_version");
    if (!server_info_parse(&dossier->info, info, &dossier->fault))
        return false;
    char text[32];
    snprintf(text, sizeof(text), "%.*s", (int)MIN(version.length, sizeof(text)), version.data);
    if (strtol(text, NULL, 10) < OLDEST_MAJOR_VERSION)
        return error_set(&dossier->fault, "it is Redis %s, and Keyway needs 7.0 or later", text);
    if (dossier->info.loading)
        return error_set(&dossier->fault, "it is loading data; try again when it has finished");

    dossier->has_live_master =
        dossier->info.link_up || listing_number(info, "master_sync_in_progress");
    dossier->replicas = listing_number(info, "connected_slaves");
    return true;
}

static struct slice field_of(const redisReply *reply, const char *name)
{
    for (size_t i = 0; reply->type == REDIS_REPLY_ARRAY && i + 1 < reply->elements; i += 2) {
        if (slice_is_word(inquiry_text(reply->element[i]), name))
            return inquiry_text(reply->element[i + 1]);
    }
    return slice_of("");
}

static bool read_marker(struct dossier *dossier, const redisReply *reply)
{
    dossier->marker = marker_read_patterns(field_of(reply, "keys"));
    return true;
}

static bool read_databases(struct dossier *dossier, const redisReply *reply)
{
    return slice_to_integer(field_of(reply, "databases"), &dossier->databases) ||
           error_set(&dossier->fault, "it does not say how many databases it has");
}

static const struct question {
    const char *command;
    const char *needed; /* what it shows that the server has */
    /* NULL if the answer must be OK. ACL DRYRUN gives a refusal as a string, not as an error. */
    bool (*read)(struct dossier *dossier, const redisReply *reply);
} questions[] = {
    {"INFO", "INFO", read_info},
    {"ACL GETUSER " MARKER_USER, "ACL", read_marker},
    {"CONFIG GET databases", "CONFIG", read_databases},
    {"ACL DRYRUN default ACL SETUSER " MARKER_USER, "ACL SETUSER", NULL},
    {"ACL DRYRUN default PSYNC ? -1", "PSYNC", NULL},
    {"ACL DRYRUN default REPLICAOF NO ONE", "REPLICAOF", NULL},
    {"ACL DRYRUN default CLIENT KILL ID 1", "CLIENT KILL", NULL},
};

static bool read_answer(struct dossier *dossier, const struct question *question,
                        const redisReply *reply)
{
    bool failed = reply->type == REDIS_REPLY_ERROR;
    const char *text = reply->str ? reply->str : "";
    if (failed && strncmp(text, "NOAUTH", strlen("NOAUTH")) == 0)
        return error_set(&dossier->fault,
                         "it needs a password; remove its requirepass, and give clients a password "
                         "with the cluster's setting instead");
    if (failed && strncmp(text, "ERR", strlen("ERR")) != 0 &&
        strncmp(text, "NOPERM", strlen("NOPERM")) != 0)
        return error_set(&dossier->fault, "it answers with: %.300s", text);
    if (failed || (!question->read && reply->type != REDIS_REPLY_STATUS))
        return error_set(&dossier->fault,
                         "it lacks %s, which Keyway needs; do not rename or deny that command (it "
                         "answers with: %.200s)",
                         question->needed, text);
    return !question->read || question->read(dossier, reply);
}

static void finish(struct interview *interview)
{
    event_del(interview->timer);
    inquiry_free(interview->inquiry);
    interview->inquiry = NULL;
    interview->callback(interview->context);
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct interview *interview = context;
    if (!reply)
        error_format(&interview->dossier->fault, "it cannot be reached: %s", failure);
    if (reply && read_answer(interview->dossier, &questions[interview->question], reply) &&
        ++interview->question < ARRAY_LENGTH(questions))
        inquiry_ask(interview->inquiry, questions[interview->question].command);
    else
        finish(interview);
}

static void on_late(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct interview *interview = context;
    error_format(&interview->dossier->fault, "it cannot be reached: no answer within %d ms",
                 LIMIT_MS);
    finish(interview);
}

struct interview *interview_start(struct event_base *base, struct dialer *dialer,
                                  struct dossier *dossier, interview_callback *callback,
                                  void *context)
{
    struct interview *interview = memory_new(1, sizeof(*interview));
    interview->dossier = dossier;
    interview->callback = callback;
    interview->context = context;
    interview->timer = memory_require(evtimer_new(base, on_late, interview));
    timer_start(interview->timer, LIMIT_MS);
    interview->inquiry =
        inquiry_new(base, dialer, &dossier->address, LIMIT_MS, on_reply, interview);
    inquiry_accept_errors(interview->inquiry);
    inquiry_set_limit(interview->inquiry, REPLY_LIMIT);
    inquiry_ask(interview->inquiry, dossier->is_stock ? PROBE_STOCK_INFO : questions[0].command);
    return interview;
}

void interview_free(struct interview *interview)
{
    if (!interview)
        return;
    inquiry_free(interview->inquiry);
    event_free(interview->timer);
    free(interview);
}
