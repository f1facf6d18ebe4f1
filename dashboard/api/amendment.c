#include "dashboard/api/amendment.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"

struct submission {
    struct amendment amendment;
    amendment_function *function;
    enum edit_outcome verdict; /* the function's */
};

static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    struct submission *submission = context;
    struct amendment *amendment = &submission->amendment;
    amendment->draft = draft;
    amendment->status = HTTP_OK;
    amendment->sequel = NULL;
    json_object_clear(amendment->answer);
    submission->verdict = exchange_is_timely(amendment->exchange, draft, error)
                              ? submission->function(amendment)
                              : amendment_refuse(amendment, HTTP_CONFLICT, "%s", error->text);
    if (submission->verdict == EDIT_REFUSED)
        *error = amendment->words;
    return submission->verdict;
}

void amendment_answer(struct amendment *amendment)
{
    exchange_reply(amendment->exchange, amendment->status, json_incref(amendment->answer));
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    struct submission *submission = context;
    struct amendment *amendment = &submission->amendment;
    struct exchange *exchange = amendment->exchange;
    if (outcome == EDIT_MADE)
        log_info("epoch %" PRIu64 " %s", epoch, amendment->words.text);
    if (outcome == EDIT_MADE || outcome == EDIT_NEEDLESS) {
        json_object_set_new(amendment->answer, "epoch", json_integer((json_int_t)epoch));
        (amendment->sequel ? amendment->sequel : amendment_answer)(amendment);
    } else if (outcome == EDIT_REFUSED && submission->verdict == EDIT_REFUSED) {
        if (json_object_get(amendment->answer, "wait_for"))
            json_object_set_new(amendment->answer, "epoch", json_integer((json_int_t)epoch));
        json_object_set_new(amendment->answer, "error", exchange_json_text(reason));
        amendment_answer(amendment);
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
    json_decref(submission->amendment.answer);
    free(submission);
}

void amendment_submit(struct exchange *exchange, amendment_function *function)
{
    struct submission *submission = memory_new(1, sizeof(*submission));
    submission->amendment.exchange = exchange;
    submission->amendment.answer = memory_require(json_object());
    submission->function = function;
    exchange_own(exchange, submission, free_submission);
    editor_submit(exchange->dashboard->editor, edit, on_edited, submission);
}

enum edit_outcome amendment_refuse(struct amendment *amendment, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(amendment->words.text, sizeof(amendment->words.text), format, arguments);
    va_end(arguments);
    amendment->status = status;
    return EDIT_REFUSED;
}

enum edit_outcome amendment_made(struct amendment *amendment, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(amendment->words.text, sizeof(amendment->words.text), format, arguments);
    va_end(arguments);
    return EDIT_MADE;
}

struct topology_group *amendment_find_group(struct amendment *amendment, int id)
{
    struct topology_group *group = topology_find_group(amendment->draft, id);
    if (!group)
        amendment_refuse(amendment, HTTP_NOTFOUND,
                         "there is no group %d; the status lists the groups", id);
    return group;
}
