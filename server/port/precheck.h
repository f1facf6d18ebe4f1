/* What only the server can say of a call before the port deals with it. The client is held while
 * the server is asked, and the finding is kept until the call has been given again and taken. */
#pragma once

#include "server/port/order.h"

/* Each returns false if the call must be given again. */

/* Sets the keys of a module's command that has them in no fixed place. */
bool precheck_keys(struct order *order);

/* For a caller that is not the default user, and a command that the server will not see now. Sets
 * `*refusal` to the text of an error reply, or to NULL. */
bool precheck_rights(const struct order *order, const char **refusal);

void precheck_forget(struct caller *caller);
