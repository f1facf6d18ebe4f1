/* keyway slots: moves slots to a group, or cancels moves. */
#include <limits.h>
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/cli/vigil.h"
#include "dashboard/plan/slot_set.h"

static bool move_slots(struct remote *remote, const struct slot_set *slots, int to,
                       struct error *error)
{
    json_t *body = json_pack("{so si}", "slots", slot_set_to_json(slots), "to", to);
    json_t *answer = vigil_call(remote, EVHTTP_REQ_POST, "/api/v1/moves", body, 0, error);
    struct vigil_totals totals = {0};
    bool moved = answer && vigil_keep(remote, answer, "moves", VIGIL_DONE, &totals, error);
    json_decref(answer);
    json_decref(body);
    if (moved && totals.slots == 0) {
        terminal_line(stdout, "Group %d already owns those slots.", to);
    } else if (moved) {
        char *rest = memory_format(" to group %d.", to);
        vigil_print_totals(&totals, rest);
        free(rest);
    }
    return moved;
}

bool run_slots_move(const struct arguments *arguments, struct error *error)
{
    struct slot_set slots;
    int to = 0;
    if (!slot_set_parse(&slots, arguments->words[0], error) ||
        !arguments_number(arguments, OPTION_TO, 1, INT_MAX, &to, error))
        return false;
    struct remote remote;
    bool moved = remote_open(&remote, arguments, error) && move_slots(&remote, &slots, to, error);
    remote_close(&remote);
    return moved;
}

static bool cancel_moves(struct remote *remote, const char *path, struct error *error)
{
    json_t *answer = vigil_call(remote, EVHTTP_REQ_DELETE, path, NULL, 0, error);
    bool undone = answer && vigil_keep(remote, answer, "moves", VIGIL_ENDED,
                                       &(struct vigil_totals){0}, error);
    size_t count = json_array_size(json_object_get(answer, "moves"));
    json_decref(answer);
    if (undone && count == 0)
        terminal_line(stdout, "There is no move to cancel.");
    else if (undone)
        terminal_line(stdout, "Cancelled %zu move%s.", count, count == 1 ? "" : "s");
    return undone;
}

bool run_slots_cancel(const struct arguments *arguments, struct error *error)
{
    int id = 0;
    if (arguments->word_count > 0 &&
        !arguments_word_number(arguments->words[0], "a move's id", 1, INT_MAX, &id, error))
        return false;
    char *path = id ? memory_format("/api/v1/moves/%d", id) : memory_copy_text("/api/v1/moves");
    struct remote remote;
    bool cancelled = remote_open(&remote, arguments, error) && cancel_moves(&remote, path, error);
    remote_close(&remote);
    free(path);
    return cancelled;
}
