/* The steps of a switch between the modes. */
#include "coord/topology.h"

void topology_set_switch(struct topology *draft, enum switch_step step)
{
    if (step == SWITCH_FINISHING)
        draft->mode = topology_switch_target(draft);
    if (step == SWITCH_PREPARING)
        draft->switch_failure[0] = '\0';
    draft->switch_step = step;
    draft->switch_since = draft->epoch + 1;
    for (size_t i = 0; step == SWITCH_HOLDING && i < draft->group_count; i++)
        draft->groups[i].fence = draft->switch_since;
}

void topology_abandon_switch(struct topology *draft, const char *failure)
{
    if (!topology_switch_is_open(draft))
        return;
    topology_set_switch(draft, SWITCH_UNDOING);
    topology_note_failure(draft->switch_failure, failure);
}

bool topology_switch_is_open(const struct topology *topology)
{
    return topology->switch_step == SWITCH_PREPARING || topology->switch_step == SWITCH_HOLDING;
}

enum topology_mode topology_switch_target(const struct topology *topology)
{
    if (!topology_switch_is_open(topology))
        return topology->mode;
    return topology->mode == TOPOLOGY_NATIVE ? TOPOLOGY_PROXIED : TOPOLOGY_NATIVE;
}

const char *topology_switch_name(enum switch_step step)
{
    static const char *const names[] = {[SWITCH_NONE] = "none",
                                        [SWITCH_PREPARING] = "preparing",
                                        [SWITCH_HOLDING] = "holding",
                                        [SWITCH_FINISHING] = "finishing",
                                        [SWITCH_UNDOING] = "undoing"};
    return names[step];
}
