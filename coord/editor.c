#include "coord/editor.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "common/memory.h"

enum {
    ATTEMPT_LIMIT = 5
};

struct edit {
    STAILQ_ENTRY(edit) link;
    edit_function *function;
    edit_callback *callback;
    void *context;
    int attempts;
};

struct editor {
    struct store *store;
    struct follower *follower;
    uint64_t term;
    STAILQ_HEAD(, edit) edits; /* the first is under way */
    struct store_call *call;
    struct topology *draft;
};

static void on_read(void *context, const struct store_result *result);

static void begin(struct editor *editor)
{
    topology_release(editor->draft);
    editor->draft = NULL;
    editor->call = STAILQ_EMPTY(&editor->edits) ? NULL : store_get(editor->store, on_read, editor);
}

static void finish(struct editor *editor, enum edit_outcome outcome, const char *reason)
{
    struct edit *edit = STAILQ_FIRST(&editor->edits);
    uint64_t epoch = editor->draft ? editor->draft->epoch : 0;
    STAILQ_REMOVE_HEAD(&editor->edits, link);
    begin(editor);
    edit->callback(edit->context, outcome, epoch, reason);
    free(edit);
}

static void on_swapped(void *context, const struct store_result *result)
{
    struct editor *editor = context;
    if (result->outcome == STORE_OK) {
        follower_offer(editor->follower, editor->draft);
        finish(editor, EDIT_MADE, NULL);
    } else if (result->outcome == STORE_CONFLICT &&
               ++STAILQ_FIRST(&editor->edits)->attempts < ATTEMPT_LIMIT) {
        begin(editor);
    } else {
        struct error reason;
        error_format(&reason, "%s: %s",
                     result->outcome == STORE_UNKNOWN
                         ? "the change may or may not have been stored, so check and repeat it"
                         : "nothing was changed",
                     result->failure.text);
        finish(editor, result->outcome == STORE_NOT_LEADER ? EDIT_NOT_LEADER : EDIT_FAILED,
               reason.text);
    }
}

static void on_read(void *context, const struct store_result *result)
{
    struct editor *editor = context;
    struct edit *edit = STAILQ_FIRST(&editor->edits);
    struct error error = {0};
    struct topology *stored = follower_examine(editor->follower, result, &error);
    if (!stored) {
        error_format(&error, "nothing was changed: %s", error.text);
        finish(editor, EDIT_FAILED, error.text);
        return;
    }
    editor->draft = topology_copy(stored);
    topology_release(stored);

    enum edit_outcome outcome = edit->function(edit->context, editor->draft, &error);
    if (outcome != EDIT_MADE) {
        finish(editor, outcome, error.text);
        return;
    }
    editor->draft->epoch++;
    topology_tidy_sync(editor->draft);
    char *document = topology_serialise(editor->draft, &error);
    if (document)
        editor->call = store_swap(editor->store, editor->term, result->version, slice_of(document),
                                  on_swapped, editor);
    else
        finish(editor, EDIT_REFUSED, error.text);
    free(document);
}

void editor_submit(struct editor *editor, edit_function *function, edit_callback *callback,
                   void *context)
{
    struct edit *edit = memory_new(1, sizeof(*edit));
    *edit = (struct edit){.function = function, .callback = callback, .context = context};
    STAILQ_INSERT_TAIL(&editor->edits, edit, link);
    if (!editor->call)
        begin(editor);
}

void editor_set_term(struct editor *editor, uint64_t term)
{
    editor->term = term;
}

struct editor *editor_new(struct store *store, struct follower *follower)
{
    struct editor *editor = memory_new(1, sizeof(*editor));
    editor->store = store;
    editor->follower = follower;
    STAILQ_INIT(&editor->edits);
    return editor;
}

void editor_free(struct editor *editor)
{
    store_cancel(editor->call);
    for (struct edit *edit = STAILQ_FIRST(&editor->edits), *next; edit; edit = next) {
        next = STAILQ_NEXT(edit, link);
        free(edit);
    }
    topology_release(editor->draft);
    free(editor);
}
