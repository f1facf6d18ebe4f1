/* PUT /api/v1/groups/ID/weight. */
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"

struct weighting {
    int group, weight;
};

static enum edit_outcome set_weight(struct amendment *amendment)
{
    const struct weighting *weighting = amendment->exchange->state;
    struct topology_group *group = amendment_find_group(amendment, weighting->group);
    if (!group)
        return EDIT_REFUSED;
    if (group->weight == weighting->weight)
        return EDIT_NEEDLESS;
    group->weight = weighting->weight;
    return amendment_made(amendment, "gives group %d the weight %d", group->id, group->weight);
}

void handle_weight_put(struct exchange *exchange)
{
    struct weighting *weighting = exchange_new_state(exchange, sizeof(*weighting));
    if (input_path_group(exchange, &weighting->group) &&
        input_object(exchange, (const char *[]){"weight", NULL}) &&
        input_integer(exchange, "weight", 0, TOPOLOGY_WEIGHT_LIMIT, &weighting->weight))
        amendment_submit(exchange, set_weight);
}
