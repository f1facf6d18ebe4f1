#include "proxy/lookout/gauge.h"

void gauge_note_master(struct gauge *gauge, const struct probe_report *report)
{
    if (report->role != PROBE_MASTER)
        return;
    if (strcmp(gauge->history, report->history) != 0) {
        *gauge = (struct gauge){0};
        memcpy(gauge->history, report->history, sizeof(gauge->history));
    }
    if (gauge->mark_count == GAUGE_MARK_LIMIT) {
        gauge->mark_count /= 2;
        for (size_t index = 0; index < gauge->mark_count; index++)
            gauge->marks[index] = gauge->marks[2 * index];
    }
    gauge->marks[gauge->mark_count++] = (struct gauge_mark){report->offset, report->asked_us};
}

void gauge_note_replica(struct gauge *gauge, const struct probe_report *report)
{
    if (report->role != PROBE_REPLICA || strcmp(gauge->history, report->history) != 0) {
        gauge->as_of_us = 0;
        return;
    }
    /* An answer that may be older than a mark says nothing of the replica since. */
    size_t reached = 0;
    while (reached < gauge->mark_count && gauge->marks[reached].offset <= report->offset &&
           gauge->marks[reached].asked_us <= report->asked_us)
        gauge->as_of_us = gauge->marks[reached++].asked_us;
    gauge->mark_count -= reached;
    memmove(gauge->marks, gauge->marks + reached, gauge->mark_count * sizeof(*gauge->marks));
}
