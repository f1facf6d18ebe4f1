/* Redis's errors for a call that does not fit its command. Each refuse_ function answers the
 * request. */
#pragma once

#include "common/command/command.h"
#include "proxy/relay/request.h"

enum {
    MISMATCH_NAME_SIZE = 64
};

/* As people write it: CONFIG SET for "config|set". */
void mismatch_spell_name(const struct command *command, char name[MISMATCH_NAME_SIZE]);

/* For a call that command_find() did not accept. */
void refuse_mismatch(struct request *request, enum command_match match,
                     const struct command *command, const struct call *call);

void refuse_arity(struct request *request, const struct command *command);

/* For a subcommand with arguments that its arity allows but that it does not take. */
void refuse_subcommand_syntax(struct request *request, const struct command *command,
                              const struct call *call);
