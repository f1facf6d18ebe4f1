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

json_t *move_list_open(const struct dashboard *dashboard)
{
    const struct topology *topology = dashboard->topology;
    json_t *list = move_list_brief(topology, NULL);
    for (size_t i = 0; i < topology->move_count; i++)
        json_object_set_new(json_array_get(list, i), "problem",
                            exchange_text_or_null(topology->moves[i].failure));
    return list;
}

json_t *move_list_ended(const struct dashboard *dashboard)
{
    (void)dashboard;
    return memory_require(json_array());
}
