/* Says what a command's requests do at a server, and so whether they may be sent twice, and whether
 * their replies wait for replicas. */
#pragma once

#include "common/command/command.h"
#include "proxy/relay/request.h"

/* For a command that Redis calls neither a read nor a write. */
enum request_effect effect_of_unflagged(const struct command *command);

static inline enum request_effect effect_of(const struct command *command)
{
    if (command->flags & COMMAND_READONLY)
        return EFFECT_READ;
    if (command->flags & COMMAND_WRITE)
        return EFFECT_WRITE;
    return effect_of_unflagged(command);
}
