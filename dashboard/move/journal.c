#include "dashboard/move/journal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"

enum {
    MOST_FAILURES = 4,
    MOST_SETBACKS = 30,
    FIRST_PAUSE_MS = 250,
    LONGEST_PAUSE_MS = 1000,
};

void journal_clear(struct journal *journal)
{
    free(journal->entries);
    free(journal->ended);
    *journal = (struct journal){0};
}

static int compare_id(const void *id, const void *entry)
{
    uint64_t left = *(const uint64_t *)id, right = ((const struct journal_entry *)entry)->move.id;
    return (left > right) - (left < right);
}

struct journal_entry *journal_find(const struct journal *journal, uint64_t id)
{
    if (journal->entry_count == 0)
        return NULL;
    return bsearch(&id, journal->entries, journal->entry_count, sizeof(*journal->entries),
                   compare_id);
}

static struct move_report last_report(const struct journal_entry *entry,
                                      const struct topology *topology)
{
    struct move_report report = entry->report;
    const struct topology_move *move = &entry->move;
    report.left_ms = 0;
    report.lag_bytes = 0;
    bool is_committed = move->step == MOVE_CLEANING ||
                        (move->step != MOVE_UNDOING &&
                         topology->groups[topology->owners[entry->slot]].id == move->to);
    if (entry->has_left_copies) {
        report.outcome = MOVE_FAILED;
        error_format(&report.problem,
                     "group %d was given the slots, but its master then restarted with no "
                     "append-only file and may have lost their keys; what group %d still had of "
                     "them has been left on its master",
                     move->to, move->from);
    } else if (is_committed) {
        report.outcome = MOVE_DONE;
        report.problem.text[0] = '\0';
    } else if (!entry->is_hopeless || move->step == MOVE_UNDOING) {
        report.outcome = *move->failure ? MOVE_FAILED : MOVE_CANCELLED;
        error_format(&report.problem, "%s", move->failure);
    } else {
        report.outcome = MOVE_FAILED;
    }
    return report;
}

static void end_entry(struct journal *journal, const struct journal_entry *entry,
                      const struct topology *topology)
{
    struct move_report report = last_report(entry, topology);
    if (report.outcome == MOVE_FAILED)
        log_error("move %" PRIu64 " from group %d to group %d failed: %s", report.id, report.from,
                  report.to, report.problem.text);
    else
        log_info("move %" PRIu64 " from group %d to group %d %s", report.id, report.from, report.to,
                 report.outcome == MOVE_DONE ? "is done" : "was cancelled");
    if (journal->ended_count < JOURNAL_ENDED_LIMIT)
        journal->ended = memory_resize(journal->ended, journal->ended_count + 1, sizeof(report));
    journal->ended[journal->ended_count++ % JOURNAL_ENDED_LIMIT] = report;
}

static struct journal_entry next_entry(const struct journal *journal,
                                       const struct topology_move *move)
{
    const struct journal_entry *known = journal_find(journal, move->id);
    struct journal_entry entry = {
        .report = {.id = move->id, .from = move->from, .to = move->to, .left_ms = -1}};
    if (known)
        entry = *known;
    bool turns = known && known->move.step != move->step &&
                 (move->step >= MOVE_CLEANING || known->move.step == MOVE_UNDOING);
    if (turns) {
        entry.failures = entry.setbacks = 0;
        entry.next_try_ms = 0;
        entry.is_hopeless = false;
        entry.report.problem.text[0] = '\0';
    }
    entry.move = *move;
    return entry;
}

void journal_follow(struct journal *journal, const struct topology *topology)
{
    struct journal_entry *entries = memory_new(topology->move_count, sizeof(*entries));
    for (size_t i = 0; i < topology->move_count; i++)
        entries[i] = next_entry(journal, &topology->moves[i]);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (topology->moving[slot] != TOPOLOGY_NO_MOVE)
            entries[topology->moving[slot]].slot = slot;
    struct journal before = *journal;
    journal->entries = entries;
    journal->entry_count = topology->move_count;
    for (size_t i = 0; i < before.entry_count; i++)
        if (!journal_find(journal, before.entries[i].move.id))
            end_entry(journal, &before.entries[i], topology);
    free(before.entries);
}

void journal_note_progress(struct journal *journal, const struct errand *errand)
{
    for (const struct errand_part *part = errand->parts; part < errand->parts + errand->part_count;
         part++) {
        struct journal_entry *entry = journal_find(journal, part->move->id);
        if (!entry)
            continue;
        entry->has_left_copies = errand->has_left_copies;
        if (part->move->step >= MOVE_CLEANING)
            continue;
        struct move_report *report = &entry->report;
        report->keys = part->keys;
        report->bytes = part->bytes;
        report->expected_keys = part->expected_keys;
        report->lag_bytes = errand->lag_bytes;
        report->left_ms = errand->left_ms;
        report->hold_us = MAX(report->hold_us, errand->hold_us);
        if (report->keys > 0 && entry->move.step < MOVE_CLEANING)
            report->problem.text[0] = '\0';
    }
}

void journal_note_setback(struct journal *journal, const struct errand *errand, int64_t now_ms)
{
    for (size_t i = 0; i < errand->part_count; i++) {
        struct journal_entry *entry = journal_find(journal, errand->parts[i].move->id);
        if (!entry)
            continue;
        if (strcmp(entry->report.problem.text, errand->problem.text) != 0)
            log_warning("move %" PRIu64 ", while %s: %s", entry->move.id,
                        topology_step_name(entry->move.step), errand->problem.text);
        entry->report.problem = errand->problem;
        entry->setbacks++;
        entry->failures += errand->result != ERRAND_OVERTAKEN;
        if (errand->result == ERRAND_FAILED)
            entry->next_try_ms =
                now_ms + MIN(FIRST_PAUSE_MS << MIN(entry->failures - 1, 8), LONGEST_PAUSE_MS);
        /* Which of several moves is at fault shows when each is tried alone. */
        bool is_refused = errand->result == ERRAND_REFUSED && errand->part_count == 1;
        entry->is_hopeless =
            entry->move.step < MOVE_CLEANING &&
            (is_refused || entry->failures >= MOST_FAILURES || entry->setbacks >= MOST_SETBACKS);
    }
}

const struct move_report *journal_ended(const struct journal *journal, size_t index)
{
    if (index >= MIN(journal->ended_count, JOURNAL_ENDED_LIMIT))
        return NULL;
    return &journal->ended[(journal->ended_count - 1 - index) % JOURNAL_ENDED_LIMIT];
}
