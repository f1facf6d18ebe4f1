#include "proxy/spanning/spanning.h"

#include "proxy/routing/refusal.h"

bool spanning_covers(const struct command *command)
{
    (void)command;
    return false;
}

void spanning_run(const struct invocation *invocation)
{
    refuse_cross_slot(invocation->request);
}
