#include "proxy/routing/refusal.h"

void refuse_cross_slot(struct request *request)
{
    request_fail(request, REFUSAL_CROSS_SLOT);
}

void refuse_command(struct request *request, const struct command *command, const char *remedy)
{
    char name[MISMATCH_NAME_SIZE];
    mismatch_spell_name(command, name);
    request_fail(request, "ERR the proxy does not support %s: %s", name, remedy);
}
