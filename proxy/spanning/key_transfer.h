/* RENAME, RENAMENX, MOVE and COPY between slots. The source is deleted only once the destination
 * has a copy, so a fault may leave both keys and never neither. The deletion also reads the source,
 * and if that has been written to meanwhile, the destination is written again. If both have been,
 * neither gives way: the source's value is put back, and the command fails. */
#pragma once

#include "proxy/routing/invocation.h"

void key_transfer_rename(const struct invocation *invocation);
void key_transfer_rename_if_new(const struct invocation *invocation);
void key_transfer_move(const struct invocation *invocation);
void key_transfer_copy(const struct invocation *invocation);
