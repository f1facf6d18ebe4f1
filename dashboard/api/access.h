/* Who may use the API, judged by a request's headers. A header that was not sent is NULL. */
#pragma once

#include "common/net/address.h"

/* An empty `token` admits everyone. */
bool access_has_token(const char *authorization, const char *token);

/* Whether a change comes from a program, or from a page of this dashboard, which is announced at
 * `own`, and not from some other page in a browser. */
bool access_is_own_origin(const char *origin, const char *host, const struct address *own);
