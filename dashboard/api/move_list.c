#include "dashboard/api/move_list.h"

#include "common/memory.h"
#include "dashboard/api/exchange.h"

json_t *move_list_brief(const struct topology *topology, const bool *chosen)
{
    json_t *list = memory_require(json_array());
    json_t *ranges = topology_move_ranges(topology);
    for (size_t i = 0; i < topology->move_count; i++) {
        const struct topology_move *move = &topology->moves[i];
        if (!chosen || chosen[i])
            json_array_append_new(list, json_pack("{sI si si sO ss}", "id", (json_int_t)move->id,
                                                  "from", move->from, "to", move->to, "slots",
                                                  json_array_get(ranges, i), "step",
                                                  topology_step_name(move->step)));
    }
    json_decref(ranges);
    return list;
}

static json_t *number_or_null(bool known, int64_t number)
{
    return known ? json_integer(number) : json_null();
}

static json_t *describe_progress(const struct move_report *report, bool known)
{
    return json_pack(
        "{so so so so so so so}", "keys", number_or_null(known, (int64_t)report->keys), "bytes",
        number_or_null(known, (int64_t)report->bytes), "expected_keys",
        number_or_null(known && report->expected_keys > 0, (int64_t)report->expected_keys),
        "lag_bytes", number_or_null(known, (int64_t)report->lag_bytes), "left_ms",
        number_or_null(known && report->left_ms >= 0, report->left_ms), "hold_us",
        number_or_null(known, report->hold_us), "problem",
        exchange_text_or_null(report->problem.text));
}

json_t *move_list_open(const struct dashboard *dashboard)
{
    const struct topology *topology = dashboard->topology;
    json_t *list = move_list_brief(topology, NULL);
    for (size_t i = 0; i < topology->move_count; i++) {
        struct move_report report = {0};
        if (dashboard->leading)
            report = mover_report(dashboard->mover, &topology->moves[i]);
        if (!report.problem.text[0])
            error_format(&report.problem, "%s", topology->moves[i].failure);
        json_object_update_new(json_array_get(list, i),
                               describe_progress(&report, dashboard->leading));
    }
    return list;
}

json_t *move_list_ended(const struct dashboard *dashboard)
{
    static const char *const outcomes[] = {[MOVE_OPEN] = "open",
                                           [MOVE_DONE] = "done",
                                           [MOVE_FAILED] = "failed",
                                           [MOVE_CANCELLED] = "cancelled"};
    json_t *list = memory_require(json_array());
    const struct move_report *report;
    for (size_t i = 0; (report = mover_ended(dashboard->mover, i)); i++) {
        json_t *move =
            json_pack("{sI si si ss}", "id", (json_int_t)report->id, "from", report->from, "to",
                      report->to, "outcome", outcomes[report->outcome]);
        json_object_update_new(move, describe_progress(report, true));
        json_array_append_new(list, move);
    }
    return list;
}
