/* Who may use the API, judged by a request's headers. A header that was not sent is NULL. */
#pragma once

#include "common/net/address.h"

/* Names the program that calls. No web page can send a header that begins with Sec-. */
#define ACCESS_CLIENT_HEADER "Sec-Keyway-Client"

/* An empty `token` admits everyone. */
bool access_has_token(const char *authorization, const char *token);

/* Whether a request comes from a program, or from a page that was loaded from `host`, and not from
 * some other page in a browser. */
bool access_is_own_origin(const char *origin, const char *host);

/* Whether `host` is surely this dashboard, which is announced at `own`. Any web site can point a
 * name of its own at this machine, which makes Origin and Host agree. */
bool access_is_own_host(const char *host, const struct address *own);
