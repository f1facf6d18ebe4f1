#include "dashboard/cli/vigil.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/plan/slot_set.h"

enum {
    PROBLEM_PATIENCE_MS = 10000,
};

struct watched {
    const json_t *order;      /* as the request's answer had it */
    json_t *last;             /* as it was last seen open, or NULL */
    int64_t problem_since_ms; /* 0 while it has none */
    bool ended;
};

struct vigil {
    struct remote *remote;
    struct watched *moves;
    size_t count, open;
    long long epoch; /* the newest that was seen */
    struct vigil_totals *totals;
    struct error failure; /* of the first move that did not succeed */
};

static struct error name_move(const json_t *move)
{
    struct error name;
    error_format(&name, "move %lld (slots %s, from group %lld to group %lld)",
                 remote_number(move, "id"),
                 slot_ranges_describe(json_object_get(move, "slots")).text,
                 remote_number(move, "from"), remote_number(move, "to"));
    return name;
}

static bool has_arrived(const json_t *status, const json_t *move)
{
    const json_t *target =
        remote_find(json_object_get(status, "groups"), remote_number(move, "to"));
    struct slot_set owned, moved;
    struct error ignored;
    if (!slot_set_from_json(&owned, json_object_get(target, "slots"), &ignored) ||
        !slot_set_from_json(&moved, json_object_get(move, "slots"), &ignored))
        return false;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (moved.has[slot] && !owned.has[slot])
            return false;
    return true;
}

static void note_end(struct vigil *vigil, struct watched *move, bool done, const json_t *report)
{
    move->ended = true;
    vigil->open--;
    if (done) {
        vigil->totals->slots += slot_ranges_count(json_object_get(move->order, "slots"));
        vigil->totals->keys += remote_number(report, "keys");
        vigil->totals->bytes += remote_number(report, "bytes");
        return;
    }
    if (vigil->failure.text[0])
        return;
    const char *outcome = remote_text(report, "outcome"), *problem = remote_text(report, "problem");
    struct error name = name_move(move->order);
    if (strcmp(outcome, "cancelled") == 0)
        error_format(&vigil->failure, "%s was cancelled", name.text);
    else if (*problem)
        error_format(&vigil->failure, "%s failed and was undone: %s", name.text, problem);
    else
        error_format(&vigil->failure, "%s failed or was cancelled; see the dashboards' logs",
                     name.text);
}

static void note_open(struct watched *move, json_t *report)
{
    if (!*remote_text(report, "problem"))
        move->problem_since_ms = 0;
    else if (!move->problem_since_ms ||
             remote_number(report, "bytes") != remote_number(move->last, "bytes"))
        move->problem_since_ms = clock_now_ms();
    json_decref(move->last);
    move->last = json_incref(report);
}

/* A new leader does not know how earlier moves ended, but who owns their slots tells. */
static bool note_all(struct vigil *vigil, const json_t *answer, struct error *error)
{
    json_t *status = NULL;
    for (struct watched *move = vigil->moves; move < vigil->moves + vigil->count; move++) {
        if (move->ended)
            continue;
        long long id = remote_number(move->order, "id");
        json_t *open = remote_find(json_object_get(answer, "moves"), id);
        const json_t *ended = remote_find(json_object_get(answer, "ended"), id);
        if (open) {
            note_open(move, open);
        } else if (ended) {
            note_end(vigil, move, strcmp(remote_text(ended, "outcome"), "done") == 0, ended);
        } else {
            if (!status)
                status = remote_try(vigil->remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
            if (!status)
                return false;
            if (remote_number(status, "epoch") >= vigil->epoch)
                note_end(vigil, move, has_arrived(status, move->order), move->last);
        }
    }
    json_decref(status);
    return true;
}

/* The dashboard answers as soon as there is a newer epoch, and otherwise after a moment. */
static bool look(struct vigil *vigil, struct error *error)
{
    char *path = memory_format("/api/v1/moves?after=%lld", vigil->epoch);
    json_t *answer = remote_try(vigil->remote, EVHTTP_REQ_GET, path, NULL, error);
    free(path);
    if (!answer)
        return false;
    bool current = remote_number(answer, "epoch") >= vigil->epoch ||
                   error_set(error, "the dashboard has not seen epoch %lld", vigil->epoch);
    vigil->epoch = MAX(vigil->epoch, remote_number(answer, "epoch"));
    bool seen = current && note_all(vigil, answer, error);
    json_decref(answer);
    return seen;
}

static void show_progress(const struct vigil *vigil)
{
    long long keys = vigil->totals->keys, bytes = vigil->totals->bytes, left_ms = -1;
    const char *step = "waiting", *problem = "";
    for (const struct watched *move = vigil->moves; move < vigil->moves + vigil->count; move++) {
        if (move->ended || !move->last)
            continue;
        keys += remote_number(move->last, "keys");
        bytes += remote_number(move->last, "bytes");
        if (json_is_integer(json_object_get(move->last, "left_ms")))
            left_ms = MAX(left_ms, remote_number(move->last, "left_ms"));
        if (strcmp(step, "waiting") == 0)
            step = remote_text(move->last, "step");
        if (!*problem)
            problem = remote_text(move->last, "problem");
    }
    struct error line;
    error_format(&line, "%s: %lld keys, %s", step, keys, terminal_size(bytes).text);
    if (left_ms >= 0)
        error_format(&line, "%s, %s left", line.text, terminal_duration(left_ms).text);
    if (vigil->count > 1)
        error_format(&line, "%s (%zu of %zu moves ended)", line.text, vigil->count - vigil->open,
                     vigil->count);
    if (*problem)
        error_format(&line, "%s; %s", line.text, problem);
    terminal_progress(line.text);
}

static bool check_not_stuck(const struct vigil *vigil, struct error *error)
{
    for (const struct watched *move = vigil->moves; move < vigil->moves + vigil->count; move++) {
        if (!move->ended && move->problem_since_ms &&
            clock_now_ms() - move->problem_since_ms > PROBLEM_PATIENCE_MS)
            return error_set(error,
                             "%s is stuck while %s: %s; the dashboard will finish it when it can",
                             name_move(move->order).text, remote_text(move->last, "step"),
                             remote_text(move->last, "problem"));
    }
    return true;
}

static bool explain_interruption(const struct vigil *vigil, struct error *error)
{
    error_format(error,
                 "interrupted, but the dashboard carries on; run this command again to wait for "
                 "it, or cancel with: %s slots cancel",
                 terminal_program());
    if (vigil->count == 1)
        error_format(error, "%s %lld", error->text, remote_number(vigil->moves[0].order, "id"));
    return error_set(error, "%s%s", error->text,
                     vigil->remote->finder ? vigil->remote->finder : "");
}

static bool watch(struct vigil *vigil, struct error *error)
{
    int64_t heard_ms = clock_now_ms();
    while (vigil->open > 0) {
        if (interrupt_wait(0))
            return explain_interruption(vigil, error);
        if (look(vigil, error)) {
            heard_ms = clock_now_ms();
            show_progress(vigil);
            if (!check_not_stuck(vigil, error))
                return false;
            continue;
        }
        bool refused =
            vigil->remote->status >= HTTP_BADREQUEST && vigil->remote->status != HTTP_SERVUNAVAIL;
        if (refused || clock_now_ms() - heard_ms > REMOTE_ELECTION_PATIENCE_MS)
            return error_set(error,
                             "%s; a leading dashboard will finish or undo what is open, and "
                             "running this command again waits for that",
                             error->text);
        terminal_progress(error->text);
        if (!interrupt_pause(error))
            return explain_interruption(vigil, error);
    }
    return true;
}

bool vigil_keep(struct remote *remote, const json_t *answer, const char *name, enum vigil_aim aim,
                struct vigil_totals *totals, struct error *error)
{
    const json_t *orders = json_object_get(answer, name);
    if (!json_is_array(orders))
        return error_set(error, "the answer is not a Keyway dashboard's; check the URL");
    size_t count = json_array_size(orders);
    if (count == 0)
        return true;
    struct vigil vigil = {.remote = remote,
                          .moves = memory_new(count, sizeof(*vigil.moves)),
                          .count = count,
                          .open = count,
                          .epoch = remote_number(answer, "epoch"),
                          .totals = totals};
    for (size_t i = 0; i < count; i++)
        vigil.moves[i].order = json_array_get(orders, i);
    interrupt_defer();
    remote_learn_dashboards(remote);

    bool ended = watch(&vigil, error);
    bool failed = aim == VIGIL_DONE && vigil.failure.text[0];
    if (failed)
        error_format(error, "%s%s%s", vigil.failure.text, ended ? "" : "; also, ",
                     ended ? "" : error->text);
    for (size_t i = 0; i < count; i++)
        json_decref(vigil.moves[i].last);
    free(vigil.moves);
    return ended && !failed;
}

json_t *vigil_call(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                   const json_t *body, int extra_ms, struct error *error)
{
    for (;;) {
        if (interrupt_wait(0)) {
            error_format(error, "interrupted; run this command again to finish it");
            return NULL;
        }
        remote->extra_ms = extra_ms;
        json_t *answer = remote_call(remote, method, path, body, error);
        remote->extra_ms = 0;
        if (!answer && remote->in_doubt)
            error_format(error, "%s; the request may have arrived, and it is safe to repeat",
                         error->text);
        if (answer || json_array_size(json_object_get(remote->refusal, "wait_for")) == 0)
            return answer;
        json_t *refusal = json_incref(remote->refusal);
        bool ended =
            vigil_keep(remote, refusal, "wait_for", VIGIL_ENDED, &(struct vigil_totals){0}, error);
        json_decref(refusal);
        if (!ended)
            return NULL;
    }
}

void vigil_print_totals(const struct vigil_totals *totals, const char *rest)
{
    terminal_line(stdout, "Moved %u slot%s (%lld key%s, %s)%s", totals->slots,
                  totals->slots == 1 ? "" : "s", totals->keys, totals->keys == 1 ? "" : "s",
                  terminal_size(totals->bytes).text, rest);
}
