#include "dashboard/api/change.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"

struct submission {
    struct change change;
    change_function *function;
    enum edit_outcome verdict; /* the function's */
};

static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    struct submission *submission = context;
    struct change *change = &submission->change;
    change->draft = draft;
    change->status = HTTP_OK;
    json_object_clear(change->answer);
    submission->verdict = submission->function(change);
    if (submission->verdict == EDIT_REFUSED)
        *error = change->words;
    return submission->verdict;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    struct submission *submission = context;
    struct change *change = &submission->change;
    struct exchange *exchange = change->exchange;
    if (outcome == EDIT_MADE)
        log_info("epoch %" PRIu64 " %s", epoch, change->words.text);
    if (outcome == EDIT_MADE || outcome == EDIT_NEEDLESS) {
        json_object_set_new(change->answer, "epoch", json_integer((json_int_t)epoch));
        exchange_reply(exchange, change->status, json_incref(change->answer));
    } else if (outcome == EDIT_REFUSED && submission->verdict == EDIT_REFUSED) {
        if (json_object_get(change->answer, "wait_for"))
            json_object_set_new(change->answer, "epoch", json_integer((json_int_t)epoch));
        json_object_set_new(change->answer, "error", exchange_json_text(reason));
        exchange_reply(exchange, change->status, json_incref(change->answer));
    } else if (outcome == EDIT_NOT_LEADER) {
        exchange_redirect(exchange);
    } else {
        exchange_fail(exchange, outcome == EDIT_REFUSED ? HTTP_CONFLICT : HTTP_SERVUNAVAIL, "%s",
                      reason);
    }
}

static void free_submission(void *context)
{
    struct submission *submission = context;
    json_decref(submission->change.answer);
    free(submission);
}

void change_submit(struct exchange *exchange, change_function *function)
{
    struct submission *submission = memory_new(1, sizeof(*submission));
    submission->change.exchange = exchange;
    submission->change.answer = memory_require(json_object());
    submission->function = function;
    exchange_own(exchange, submission, free_submission);
    editor_submit(exchange->dashboard->editor, edit, on_edited, submission);
}

enum edit_outcome change_refuse(struct change *change, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(change->words.text, sizeof(change->words.text), format, arguments);
    va_end(arguments);
    change->status = status;
    return EDIT_REFUSED;
}

enum edit_outcome change_made(struct change *change, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(change->words.text, sizeof(change->words.text), format, arguments);
    va_end(arguments);
    return EDIT_MADE;
}

struct topology_group *change_find_group(struct change *change, int id)
{
    struct topology_group *group = topology_find_group(change->draft, id);
    if (!group)
        change_refuse(change, HTTP_NOTFOUND, "there is no group %d; the status lists the groups",
                      id);
    return group;
}
